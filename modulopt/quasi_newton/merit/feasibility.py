"""When a nonlinear row is met, in any units of x and of the row; and which point is the best."""

from typing import NamedTuple

import numpy as np
from attrs import Factory, define

from modulopt._arrays import EPSILON, Vector
from modulopt.constraints.nonlinear import Linearisation
from modulopt.geometry.space import Space

# These are shares of a row's sensitivity Σ |Jᵢⱼ| typⱼ.
_MET = 0.01  # times the solver's tolerance
_NEAR = 1e-5  # which noise in a row may leave
_LEAST_TYPICAL = 1e-3  # of the range of a variable that has ended near 0
_ROUNDING = 2e4 * EPSILON  # of a row's terms
_ROUNDINGS_OF_X = 10  # and likewise, in the precision of x or of the values
_STAYS = 1e-3  # the change in a violation, over so many iterations
_STAYING_ITERATIONS = 8


class Shortfall(NamedTuple):
    """How an iterate stands with the nonlinear rows."""

    violated: bool = False  # some row is not met, or is held but not quite on its limit
    far: bool = False  # and is not even near
    stays: bool = False  # the violations have stopped changing
    seen_feasible: bool = False  # some point of the run was near to meeting them all


@define
class Candidate:
    """A point that was simulated, and that a result could be made of."""

    x: Vector
    f: float
    g: Vector
    violation: float
    is_feasible: bool
    source: int  # the number of its simulation


@define
class Feasibility:
    low: Vector  # the range of each variable, over the iterates
    high: Vector
    tolerances: Vector = Factory(lambda: np.zeros(0))  # of the rows, at the iterate
    margins: Vector = Factory(lambda: np.zeros(0))  # within which they are near
    slacks: Vector = Factory(lambda: np.zeros(0))  # by which rows that were held fall short
    past: list[Vector] = Factory(list)  # the violations, at the last iterates
    best: Candidate | None = None

    def note_iterate(self, x: Vector, violations: Vector, slacks: Vector) -> None:
        self.slacks = slacks
        np.minimum(self.low, x, out=self.low)
        np.maximum(self.high, x, out=self.high)
        self.past = [*self.past, violations][-_STAYING_ITERATIONS - 1 :]

    def typical_values(self, x: Vector) -> Vector:
        """Neither a far origin nor a far start may inflate them."""
        covered = self.high - self.low
        return np.asarray(np.minimum(covered, np.maximum(abs(x), _LEAST_TYPICAL * covered)))

    def measure(self, space: Space, x: Vector, at: Linearisation, tolerance: float) -> None:
        """Set the tolerances."""
        typical = self.typical_values(x)
        sizes = np.array([(abs(row) @ typical, abs(row) @ abs(x)) for row in at.jacobian], float)
        sensitivities, terms = space.comm.allreduce(sizes.reshape(-1, 2)).T
        precision = _ROUNDING + _ROUNDINGS_OF_X * max(space.epsilon, at.epsilon)
        rounding = precision * (terms + abs(at.values))
        self.tolerances = min(_MET * tolerance, _NEAR) * sensitivities + rounding
        self.margins = _NEAR * sensitivities + rounding

    def is_near(self, violations: Vector) -> bool:
        return bool((violations <= self.margins).all())

    def active_within(self) -> Vector:
        """How near to a limit each row counts as on it. Noise may leave a held row just inside."""
        return np.where(self.slacks > 0, self.margins, self.tolerances)

    def shortfall(self) -> Shortfall:
        violations = self.past[-1]
        loose = (self.tolerances < self.slacks) & (self.slacks <= self.margins)
        unmet = loose | (violations > self.tolerances)
        changes = np.ptp(self.past, axis=0)
        stays = (
            len(self.past) > _STAYING_ITERATIONS and (changes <= _STAYS * violations)[unmet].all()
        )
        return Shortfall(
            violated=bool(unmet.any()),
            far=not self.is_near(violations),
            stays=bool(stays),
            seen_feasible=self.best is not None and self.best.is_feasible,
        )

    def is_best(self, f: float, violations: Vector) -> bool:
        """Feasibility comes first, and f only among feasible points."""
        best = self.best
        if best is None:
            return True
        if self.is_near(violations):
            return not best.is_feasible or f <= best.f
        return not best.is_feasible and violations.max() <= best.violation

    def keep(self, x: Vector, f: float, g: Vector, violations: Vector, source: int) -> None:
        violation = float(violations.max(initial=0))
        self.best = Candidate(x.copy(), f, g.copy(), violation, self.is_near(violations), source)
