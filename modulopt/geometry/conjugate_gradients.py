"""Hestenes and Stiefel's method, for a symmetric positive operator that can only be applied."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from modulopt._arrays import Vector

Operator: TypeAlias = Callable[[Vector], Vector]

_RESIDUAL = 1e-12  # of the right-hand side, for an exact solve
_STEPS_PER_UNKNOWN = 10  # one would do without rounding


class Step(NamedTuple):
    """Where the method stands. Its vectors change at the next step."""

    solution: Vector
    direction: Vector
    curvature: float  # of the operator along that direction
    gain: float  # how far the step has lowered the quadratic
    reduction: float  # of the squared residual, in the preconditioner's norm


def iterates(
    operator: Operator,
    right: Vector,
    precondition: Operator,
    dot: Callable[[Vector, Vector], float],
    preconditioned: Vector | None = None,
) -> Iterator[Step]:
    """The steps from 0, for as long as the residual and the curvature are positive."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = np.array(precondition(residual) if preconditioned is None else preconditioned)
    first = square = dot(residual, direction)
    while square > 0:
        image = operator(direction)
        if not (curvature := dot(direction, image)) > 0:
            return
        length = square / curvature
        solution += length * direction
        residual -= length * image
        previous, square = square, dot(residual, smoothed := precondition(residual))
        yield Step(solution, direction, curvature, length * previous / 2, square / first)
        direction *= square / previous
        direction += smoothed


def solve(metric: Operator, v: Vector) -> Vector:
    """M⁻¹ v. What is not finite stays so, for the solver to deal with."""
    if not 0 < (size := abs(v).max(initial=0)) < np.inf:
        return v.copy()
    steps = iterates(metric, v.astype(float) / size, lambda r: r, lambda u, w: float(u @ w))
    for step in islice(steps, _STEPS_PER_UNKNOWN * v.size):
        if step.reduction <= _RESIDUAL**2:
            return np.asarray(step.solution * size)
    raise ValueError(
        "conjugate gradients cannot solve with this metric's operator: have the simulator return "
        "the metric's gradient, give the metric a gradient method, or give the inverse to "
        "OperatorPreconditioner"
    )
