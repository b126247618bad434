"""How a path amends the pair of each step. matrix/corrections.py has the two formulas."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from attrs import define

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.imperfect.audit import Audit
from modulopt.quasi_newton.matrix.corrections import Correction, from_cubic
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.state import State
from modulopt.running.method import Progress

# Even the softest pair is stiffer than the directions that the data do not see, so δ is raised: by
# 2, `friction` takes 52 simulations for 81. On a quadratic that would cost a quarter more, so it
# waits for a curvature ratio that is this far from 1.
_BOOST = 2.0
_NONLINEAR = 1e-3


@define
class AcceptedStep:
    """The straight way to an accepted trial, as a line and its end, with ⟨y, s⟩ along it."""

    line: Line
    end: Trial
    curvature: float
    kept: float = 1.0  # the share of y in a pair that is damped, and in that curvature


# Gives ⟨s, ȳ⟩ and ⟨s̄, y⟩ with the newest stored pair, from the step and its g.
Overlaps: TypeAlias = Callable[[AcceptedStep, Vector], tuple[float, float]]


class Corrector:
    """Leaves each pair as it is, as the manuals do."""

    needs_overlaps = False
    boosts = True  # a prior's δ may be raised

    def __init__(self, lbfgs: LBFGSMatrix, audit: Audit) -> None:
        self.lbfgs = lbfgs
        self._audit = audit

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        return Correction(accepted.curvature)

    def _audited(
        self, fix: Correction, accepted: AcceptedStep, overlaps: Callable[[], tuple[float, float]]
    ) -> Correction:
        if not self.lbfgs.count:
            self._audit.forget_pair()
        return self._audit.reviewed(fix, accepted.curvature, overlaps)


class AgainstNewest(Corrector):
    """Rescales the pair, or conjugates it against the newest one where f looks quadratic."""

    needs_overlaps = True

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        fix = from_cubic(accepted.line, accepted.end)
        fix = self._audited(fix, accepted, partial(overlaps, accepted, g))
        if not (self.lbfgs.count and fix.looks_quadratic):
            return fix
        return fix.conjugated(*overlaps(accepted, g), self.lbfgs.newest_curvature())


class AgainstAll(Corrector):
    """Forms each pair, and conjugates it against all the stored ones, the newest first.

    That suits a prior: `friction` with bounds takes 30 simulations, and 42 with the newest alone.
    Unless it `amends`, it only watches for the nonlinearity that raises δ.
    """

    def __init__(self, lbfgs: LBFGSMatrix, progress: Progress, state: State, amends: bool) -> None:
        super().__init__(lbfgs, state.audit)
        self.boosts = progress.nonlinear is None  # with such rows it costs half as much again
        self._progress = progress
        self._state = state
        self._amends = amends

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        fix = from_cubic(accepted.line, accepted.end)
        if self.boosts and abs(fix.curvature_ratio - 1) > _NONLINEAR:
            self.lbfgs.raise_boost(_BOOST)
        s = accepted.end.step * self._state.d
        y = g - self._progress.g
        if not self._amends:
            return Correction(accepted.curvature, formed=(s, y))
        fix = self._audited(fix, accepted, partial(self._overlaps, s, y))
        if fix.looks_quadratic:
            fix = self._conjugate(s, y, fix, accepted.curvature)
        s /= fix.curvature_ratio
        return Correction(fix.curvature, measured=fix.measured, formed=(s, y))

    def _overlaps(self, s: Vector, y: Vector) -> tuple[float, float]:
        last_s, last_y = self.lbfgs.fetch(self.lbfgs.newest)
        s_last_y, last_s_y = self.lbfgs.space.measure([], [(s, last_y), (last_s, y)])
        return s_last_y, last_s_y

    def _conjugate(self, s: Vector, y: Vector, fix: Correction, first: float) -> Correction:
        """In place. Going on past a pair that fails the tests would spoil convergence."""
        pairs = self.lbfgs
        for slot in reversed(pairs.state.order):
            old_s, old_y = pairs.fetch(slot)
            s_old_y, old_s_y = pairs.space.measure([], [(s, old_y), (old_s, y)])
            further = fix.conjugated(s_old_y, old_s_y, pairs.state.curvatures.item(slot), first)
            if further is fix:
                break
            s -= further.of_step * old_s
            y -= further.of_change * old_y
            fix = further
        return fix
