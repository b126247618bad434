"""The pairs of a warm start must earn their place at the first step.

Pairs from another Hessian cost up to three times the simulations of a cold start. Those from a
coarser mesh fail this test and yet help, so mapped pairs are exempt.
"""

from collections.abc import Callable

from modulopt.linesearch.base import Line, Trial

_STIFFER = 1.5  # the curvature that the step met, over the one that the pairs predict
_FALL = 4.0  # of ‖g‖, which excuses that

CONTRADICTED = "the first step contradicts the pairs of warm_start"


def are_contradicted(line: Line, accepted: Trial, gradient_fall: Callable[[], float]) -> bool:
    """The pairs predict that the slope is 0 at t = 1."""
    stiffness = (1 - accepted.slope / line.slope) / accepted.step
    return stiffness > _STIFFER and gradient_fall() < _FALL
