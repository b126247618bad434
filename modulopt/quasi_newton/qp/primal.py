"""The model over a box, by conjugate gradients on a face and a projected search in turn.

That is Moré and Toraldo's method (1991), with H as the preconditioner of its inverse.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.geometry.conjugate_gradients import Operator, iterates
from modulopt.quasi_newton.qp.model import BACKTRACKING, LEFT, REDUCTION, Model, on_face


def solve(model: Model, hessian: Operator, g: Vector, room: Box) -> tuple[Vector, bool]:
    dot = model.space.pairing
    d = np.zeros_like(g)
    q = g.copy()  # g + H⁻¹ d
    while not model.is_spent:
        free = ~room.opposes(d, q)
        residual = -q * free
        precondition = on_face(free, model.step)
        smoothed = precondition(residual)
        decrease = -dot(g + q, d) / 2
        if 0 <= dot(residual, smoothed) <= LEFT * decrease:
            return d, True
        change = np.zeros_like(d)
        for step in iterates(on_face(free, hessian), residual, precondition, dot, smoothed):
            change = step.solution
            if step.reduction <= REDUCTION or model.is_spent:
                break
        for length in BACKTRACKING:
            trial = room.project(d + length * change)
            image = hessian(move := trial - d)
            if dot(q + image / 2, move) < 0:
                break
        else:
            break
        d = trial
        q = q + image
    return d, False
