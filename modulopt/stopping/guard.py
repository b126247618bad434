"""A second opinion on a stopping test, which depends on no unit and not on the number of unknowns.

Each variable has a size: the larger of |xᵢ| and |x0ᵢ|. The *stake* is Σ |∂f/∂xᵢ| sizeᵢ, what f
could change by, to first order, if every variable changed by its size. A point is settled if

- the stake is small beside |f|, and the last step changed f as its slopes said; or
- |f| is tiny beside the stake, as near the end of an exact fit, and x has stopped moving.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from attrs import NOTHING, frozen

from modulopt import _arguments
from modulopt.stopping.base import Iterate, StoppingTest

STAKE = 1e-3  # over |f|
_MARGIN = 0.3
_FALLING = 1e-2  # a gain over |f|
_EXACT_FIT = 1e-7  # |f| over the stake
_STEADY = 1e-4  # a step over the size of x
# An f that tends to 0 while x runs off, as exp(−x) does, cannot be told from the foot of a cliff
# without a unit. This share of min(1, |f(x0)|) is too small to matter in any plausible one.
_NOTHING = 1e-20
_ZERO = 1e-10  # and this share is small enough for an f that no longer falls


class Guard(NamedTuple):
    """The guard at one point. `laxity` multiplies each of its thresholds."""

    f: float
    initial_f: float
    stake: float
    laxity: float

    @property
    def is_flat(self) -> bool:
        return self.stake <= max(self.laxity * STAKE * abs(self.f), self._nothing)

    @property
    def _nothing(self) -> float:
        return _NOTHING * min(1.0, abs(self.initial_f))

    def may_be_plateau(self, surprise: float) -> bool:
        """Whether the last step may have leapt over the valley, to where f saturates.

        `surprise` is the part of its change in f that no parabola explains.
        """
        return surprise > self.laxity * STAKE * abs(self.f) and self.stake > self._nothing

    def is_level(self, surprise: float) -> bool:
        """Flat, by the stricter measure that is needed while searches still succeed."""
        strict = self._replace(laxity=_MARGIN * self.laxity)
        return strict.is_flat and not self.may_be_plateau(surprise)

    def is_vanishing(self, gain: float) -> bool:
        """Whether f is 0 or on its way there, given the `gain` of the last steps.

        If not, the size that a variable once had must not be what makes f look tiny.
        """
        zero = _ZERO * min(1.0, abs(self.initial_f))
        return abs(self.f) <= self.laxity * max(gain / _FALLING, zero)

    def is_exact_fit(self, move: Callable[[], float]) -> bool:
        """`move` gives how far x may still move, over its size."""
        tiny = abs(self.f) <= self.laxity * _EXACT_FIT * self.stake < np.inf
        return tiny and move() <= self.laxity * _STEADY


@frozen
class Guarded(StoppingTest):
    """Another test, which counts only where no variable could still change f by much.

    With `GradientReduction` or `GradientOverX`, the guard loosens in proportion with a tolerance
    above the solver's default, and it alone decides where rounding ends the descent first.

    Parameters
    ----------
    test : StoppingTest
        The test that must be met too.

    Examples
    --------
    >>> for test in mo.GradientReduction(), mo.Guarded(mo.GradientReduction()):
    ...     print(mo.M1QN3(stopping=test).minimize(rosenbrock, [-100, 100]).f < 1e-3)
    False
    True
    """

    test: StoppingTest = _arguments.part(NOTHING, StoppingTest)

    unanimous: ClassVar[bool] = True

    @property
    def needs_x_norm(self) -> bool:  # type: ignore[override]
        return self.test.needs_x_norm

    @property
    def relative(self) -> bool:  # type: ignore[override]
        return self.test.relative

    @property
    def guarded(self) -> bool:  # type: ignore[override]
        return self.test.relative

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        return self.test.criterion(gradient_norm, initial_norm, x_norm)

    def met(self, iterate: Iterate) -> bool:
        return met_everywhere(self.test, iterate) and iterate.is_settled(self.relative)


def met_everywhere(test: StoppingTest, iterate: Iterate) -> bool:
    """Whether a test is met on every rank."""
    met = test.met(iterate)
    if test.unanimous:
        return met
    if not isinstance(met, bool | np.bool_):
        raise TypeError(f"{type(test).__name__}.met must return True or False, not {met!r:.60}")
    return not iterate.space.any(not met)
