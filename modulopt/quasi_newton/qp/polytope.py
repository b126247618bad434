"""The quasi-Newton model over a box and some rows. box.py says which method suits what.

The primal method is that of primal.py, with a projection in place of clipping. The dual is that of
dual.py, on the longer vector (d, A d), whose limits are a box again.
"""

from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.constraints.face import Face
from modulopt.constraints.polytope import Polytope
from modulopt.constraints.projection import Outcome, Projector
from modulopt.geometry.conjugate_gradients import Operator, iterates
from modulopt.quasi_newton.qp.box import DUAL_BUDGET, LAST_BUDGET, PRIMAL_BUDGET
from modulopt.quasi_newton.qp.dual import Dual
from modulopt.quasi_newton.qp.extended import ExtendedModel
from modulopt.quasi_newton.qp.model import BACKTRACKING, LEFT, REDUCTION, Model
from modulopt.quasi_newton.state import State

_MOST_FACES = 50
_STEPS_ON_A_FACE = 20  # of a projection
_OF_THE_START = 0.05  # of the curvature along the first step, which counts as a decrease
_IMMOBILE = 1e-30  # of the largest variance, for a variable that H cannot move


class Solution(NamedTuple):
    step: Vector  # d, which is feasible
    model_change: Vector  # H⁻¹ d
    multipliers: Vector  # of the rows
    solved: bool  # it is known to be near the minimiser


def projector_of(model: Model, state: State) -> Projector:
    """In the diagonal of H⁰."""
    variances = model.variances(state)
    known = variances < np.inf
    (largest,) = model.space.comm.reduce([], [float(variances.max(where=known, initial=0))])
    return Projector(np.where(known, variances, _IMMOBILE * largest or 1.0))


def minimise(
    model: Model,
    g: Vector,
    room: Polytope,
    projector: Projector,
    state: State,
    start: Vector | None = None,
) -> Solution:
    """`start` is a feasible step, if one is known."""
    start = np.zeros_like(g) if start is None else start
    hessian = model.hessian()
    if hessian is None:
        return _by_dual(model.within(DUAL_BUDGET), g, room, projector, state)
    if not (model.is_diagonal or state.dual_is_slow):
        if not state.primal_is_slow:
            found = _by_primal(model.within(PRIMAL_BUDGET), hessian, g, room, projector, start)
            if found.solved:
                return found
            state.primal_is_slow = True
        found = _by_dual(model.within(DUAL_BUDGET), g, room, projector, state)
        if found.solved and (
            model.space.pairing(g, found.step) < 0 or model.space.any(bool(start.any()))
        ):
            return found
        state.dual_is_slow = not found.solved
    return _by_primal(model.within(LAST_BUDGET), hessian, g, room, projector, start)


def _by_dual(
    model: Model, g: Vector, room: Polytope, projector: Projector, state: State
) -> Solution:
    longer = ExtendedModel(model, room.rows)
    limits = Box(
        longer.joined(room.box.lower, room.lower), longer.joined(room.box.upper, room.upper)
    )
    dual = Dual(longer, longer.joined(g, np.zeros(room.rows.count)), limits, state)
    step, solved = dual.solve()
    d, _ = longer.parts(step)
    of_bounds, of_rows = longer.parts(dual.multipliers)
    # The clipping has spoilt the rows a little.
    found = projector.project(room.holding(d, of_bounds == 0, -of_rows), d, None, _STEPS_ON_A_FACE)
    if found.outcome is not Outcome.FOUND:
        found = projector.project(room, d)
    if found.outcome is not Outcome.FOUND:
        return Solution(np.zeros_like(g), np.zeros_like(g), np.zeros(room.rows.count), False)
    return Solution(found.step, longer.combined(dual.multipliers) - g, -of_rows, solved)


def _by_primal(
    model: Model, hessian: Operator, g: Vector, room: Polytope, projector: Projector, start: Vector
) -> Solution:
    space = model.space
    dot = space.pairing
    nearest = projector.project(room, start)
    d = nearest.step if nearest.outcome is Outcome.FOUND else start
    q = g + hessian(d) if space.any(bool(d.any())) else g.copy()  # g + H⁻¹ d
    decrease = _OF_THE_START * dot(q - g, d)
    multipliers = np.zeros(room.rows.count)
    for _ in range(_MOST_FACES):
        cone = room.cone(d)
        p, multipliers, free, _ = projector.tangent(cone, q, multipliers)
        held = (multipliers != 0) | (room.lower == room.upper)
        face = Face(space, room.rows, projector.variances, free, held)
        p = face.derivative(p)
        smoothed = -face.step(model.step(p))
        if 0 <= -dot(p, smoothed) <= LEFT * decrease:
            return Solution(d, q - g, multipliers, True)
        change = _newton_step(model, hessian, face, p, smoothed)
        on_face = room.holding(d, free, multipliers)
        for length in BACKTRACKING:
            trial = projector.project(on_face, d + length * change, None, _STEPS_ON_A_FACE)
            if trial.outcome is Outcome.FOUND:
                image = hessian(move := trial.step - d)
                if (fall := -dot(p + image / 2, move)) > 0:
                    break
        else:
            break
        d = trial.step
        q += image
        decrease += fall
        if model.is_spent:
            break
    return Solution(d, q - g, multipliers, False)


def _newton_step(
    model: Model, hessian: Operator, face: Face, p: Vector, smoothed: Vector
) -> Vector:
    """Roughly, by conjugate gradients. `smoothed` is the preconditioned −p."""
    change = np.zeros_like(p)
    for step in iterates(
        lambda v: face.derivative(hessian(v)),
        -p,
        lambda r: face.step(model.step(r)),
        model.space.pairing,
        smoothed,
    ):
        change = step.solution
        if step.reduction <= REDUCTION or model.is_spent:
            break
    return change
