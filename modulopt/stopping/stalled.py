"""The test on the decrease of f."""

import math
from typing import ClassVar

from attrs import frozen

from modulopt import _arguments
from modulopt.stopping.base import Iterate, StoppingTest
from modulopt.stopping.condition import Condition, ratio, sentence


@frozen
class Stalled(StoppingTest):
    """f fell by at most `decrease` |f| over the last `iterations` iterations.

    It says that more simulations are not worth their cost, and not that x is a minimum: a large
    constant in f passes it at once.

    Parameters
    ----------
    decrease : float
        The relative decrease that is too small to go on for.
    iterations : int
        The number of iterations over which it is taken.

    Examples
    --------
    >>> test = mo.Guarded(mo.GradientReduction()) | mo.Stalled(1e-3, iterations=5)
    >>> def fun(x):  # with a misfit that no x can remove
    ...     f, g = rosenbrock(x)
    ...     return f + 1000, g
    >>> "decrease of f in 5 iterations" in mo.M1QN3(stopping=test).minimize(fun, [-3, 3]).message
    True
    """

    decrease: float = _arguments.real(1e-3, 0, closed=True)
    iterations: int = _arguments.count(5, 1)

    unanimous: ClassVar[bool] = True

    @property
    def needs_past_f(self) -> int:  # type: ignore[override]
        return self.iterations

    def _condition(self, iterate: Iterate) -> Condition:
        past, name = iterate.past_f, f"the relative decrease of f in {self.iterations} iterations"
        fall = past[-self.iterations] - iterate.f if len(past) >= self.iterations else math.inf
        return Condition(name, ratio(fall, abs(iterate.f)), self.decrease)

    def met(self, iterate: Iterate) -> bool:
        return bool(self._condition(iterate))

    def explain(self, iterate: Iterate) -> str:
        if len(iterate.past_f) < self.iterations:
            return f"Stalled needs {self.iterations} iterations, and has {len(iterate.past_f)}."
        return sentence(self._condition(iterate))
