"""How a path amends the pair of each step. matrix/corrections.py has the two formulas."""

from collections.abc import Callable
from typing import TypeAlias

from attrs import define

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction, from_cubic
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix


@define
class AcceptedStep:
    """The straight way to an accepted trial, as a line and its end, with ⟨y, s⟩ along it."""

    line: Line
    end: Trial
    curvature: float


# Gives ⟨s, ȳ⟩ and ⟨s̄, y⟩ with the newest stored pair, from the step and its g.
Overlaps: TypeAlias = Callable[[AcceptedStep, Vector], tuple[float, float]]


class Corrector:
    """Leaves each pair as it is, as the manuals do."""

    needs_overlaps = False

    def __init__(self, lbfgs: LBFGSMatrix) -> None:
        self.lbfgs = lbfgs

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        return Correction(accepted.curvature)


class AgainstNewest(Corrector):
    """Rescales the pair, or conjugates it against the newest one where f looks quadratic."""

    needs_overlaps = True

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        fix = from_cubic(accepted.line, accepted.end)
        if not (self.lbfgs.count and fix.looks_quadratic):
            return fix
        return fix.conjugated(*overlaps(accepted, g), self.lbfgs.newest_curvature())
