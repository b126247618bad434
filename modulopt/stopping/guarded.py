"""A stopping test under the guard."""

from typing import ClassVar

from attrs import NOTHING, frozen

from modulopt import _arguments
from modulopt.stopping.base import Iterate, StoppingTest, explanation
from modulopt.stopping.condition import sentence


@frozen
class Guarded(StoppingTest):
    """Another test, which counts only once x has stopped moving and f has little left to gain.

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
    def needs_past_f(self) -> int:  # type: ignore[override]
        return self.test.needs_past_f

    @property
    def needs_x_norm(self) -> bool:  # type: ignore[override]
        return self.test.needs_x_norm

    @property
    def relative(self) -> bool:  # type: ignore[override]
        return self.test.relative

    @property
    def guarded(self) -> bool:  # type: ignore[override]
        return self.test.relative

    @property
    def needs_small_criterion(self) -> bool:  # type: ignore[override]
        return self.test.needs_small_criterion

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        return self.test.criterion(gradient_norm, initial_norm, x_norm)

    def met(self, iterate: Iterate) -> bool:
        return iterate.meets(self.test) and iterate.is_settled(self.relative)

    def explain(self, iterate: Iterate) -> str:
        inner, guard = explanation(self.test, iterate), iterate.guard(self.relative)
        if not iterate.meets(self.test) or guard.is_off or iterate.gradient_norm == 0:
            return inner
        if guard.holds:
            return f"{inner} {sentence(*guard.conditions)}"
        unmet = (condition for condition in guard.conditions if not condition)
        return f"{inner} But the guard is not met: {'; '.join(map(str, unmet))}."
