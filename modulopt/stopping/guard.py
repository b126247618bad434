"""The guard: a second opinion on a stopping test, which asks whether f or x could still change.

It is Dennis and Schnabel's pair of tests, the relative gradient and the relative step (Numerical
Methods for Unconstrained Optimization and Nonlinear Equations, 1983, section 7.2), with two
changes. Both must hold, and the relative gradient is a sum where theirs is a maximum, so that many
small slopes count as one large one. typical.py has the typical values that they need.

The evidence beside a constant, here and in quasi_newton/termination, is what changes when it alone
is moved or its rule dropped. It counts the 1600 tuned runs of benchmarks.verdicts, whose totals
are in docs/benchmarks.md, or else names the input that needs the rule.
"""

import math
from typing import NamedTuple

from modulopt.stopping.condition import Condition, ratio
from modulopt.stopping.typical import RelativeLength, Sensitivities

RELATIVE_GRADIENT_TOL = 1e-3  # 1e-2 gives 6 more false successes
RELATIVE_STEP_TOL = 1e-4  # 1e-2 gives 9 more; 1e-5 gives 4 fewer, for 3% more simulations
RESIDUAL_TOL = 1e-7  # 1e-5 gives 11 more; without the rule, 152 successes are lost
_MARGIN = 0.3  # on the relative gradient, while searches succeed: LSC1LS's valley has 8.5e-4
_FALLING = 1e-2  # a gain over |f|. Without it, a variable that came from 1e10 hides the others
_ZERO = 1e-10  # of min(1, |f(x0)|), for an f that no longer falls. It saves 2% of the simulations
# Of min(1, |f(x0)|). An f that tends to 0 as exp(−x) does cannot be told from the foot of a cliff
# without a unit, and this is too small to matter in any plausible one.
_NEGLIGIBLE = 1e-20


def negligible(sensitivity: float, f: float, initial_f: float) -> Condition:
    """For an f that tends to its infimum while x runs off, so that the steps never shrink."""
    limit = _NEGLIGIBLE * min(1.0, abs(initial_f)) if f < initial_f else 0.0
    return Condition("the sensitivity of f to x", sensitivity, limit)


class Guard(NamedTuple):
    """What is measured at an iterate, and the conditions on it."""

    f: float
    initial_f: float
    sensitivity: Sensitivities  # S
    step: RelativeLength  # δ: the longer of the last two steps
    recent_gain: float  # what those steps gained
    model_error: float  # the last step's change in f, less the trapezoid rule's
    diverging: bool
    tolerance_factor: float = 1.0  # k: the tolerance over its default, if that is more than 1

    @property
    def small_gradient(self) -> Condition:
        limit = self.tolerance_factor * RELATIVE_GRADIENT_TOL
        return Condition("the relative gradient", ratio(self.sensitivity.upper, abs(self.f)), limit)

    @property
    def small_step(self) -> Condition:
        limit = self.tolerance_factor * RELATIVE_STEP_TOL
        return Condition("the relative step", self.step.lower, limit)

    @property
    def small_model_error(self) -> Condition:
        """If not, the last step may have leapt over the valley, on to a plateau."""
        error = ratio(self.model_error, abs(self.f))
        limit = self.small_gradient.limit
        return Condition("the last step's departure from a parabola, over |f|,", error, limit)

    @property
    def zero_residual(self) -> Condition:
        """|f| is tiny beside S. Unless f is on its way to 0, what x once was does not count."""
        zero = max(self.recent_gain / _FALLING, _ZERO * self._unit)
        vanishing = abs(self.f) <= self.tolerance_factor * zero
        sensitivity = self.sensitivity.lower if vanishing else self.sensitivity.present
        return self.residual(self.f, sensitivity, self.tolerance_factor * RESIDUAL_TOL)

    def residual(self, f: float, sensitivity: float, limit: float) -> Condition:
        """A vast x has a vast sensitivity, beside which any f would be tiny."""
        known = sensitivity < math.inf and not self.diverging
        share = ratio(abs(f), sensitivity if known else 0.0)
        return Condition("|f| over its sensitivity to x", share, limit)

    @property
    def negligible(self) -> Condition:
        return negligible(self.sensitivity.upper, self.f, self.initial_f)

    @property
    def _unit(self) -> float:
        return min(1.0, abs(self.initial_f))

    @property
    def is_off(self) -> bool:
        """Who asks for a rough answer gets just that."""
        return self.small_gradient.limit > 1

    @property
    def conditions(self) -> list[Condition]:
        """The guard holds if these all do. They are the nearest of its three ways to hold."""
        if self.negligible:
            return [self.negligible]
        if self.zero_residual:
            return [self.zero_residual, self.small_step]
        gradient = self.small_gradient
        error = self.small_model_error
        doubt = [error] if gradient and not error else []
        return [gradient._replace(limit=_MARGIN * gradient.limit), self.small_step, *doubt]

    @property
    def holds(self) -> bool:
        return self.is_off or all(self.conditions)
