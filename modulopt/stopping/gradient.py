"""The tests on the norm of the gradient."""

from typing import Any, ClassVar, Self

from attrs import frozen

from modulopt.stopping.base import Iterate, StoppingTest
from modulopt.stopping.condition import Condition, sentence


class _NormTest(StoppingTest):
    unanimous: ClassVar[bool] = True
    needs_small_criterion: ClassVar[bool] = True
    _formula: ClassVar[str]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        is_stock = cls.__module__ == __name__
        if is_stock and (arguments or keywords):
            raise TypeError(
                f"{cls.__name__} takes its limit from the solver: write "
                f"M1QN3(stopping={cls.__name__}(), tolerance=...)"
            )
        return super().__new__(cls, *arguments, **keywords)

    def met(self, iterate: Iterate) -> bool:
        return iterate.criterion < iterate.tolerance or iterate.gradient_norm == 0

    def explain(self, iterate: Iterate) -> str:
        return sentence(Condition(self._formula, iterate.criterion, iterate.tolerance))


@frozen
class GradientReduction(_NormTest):
    """‖g‖ < ``tolerance`` ‖g(x0)‖: the original M1QN3's test. A poor x0 makes it easy to meet.

    Examples
    --------
    >>> mo.M1QN3(stopping=mo.GradientReduction()).minimize(rosenbrock, [-1.2, 1]).criterion < 1e-6
    True
    """

    relative: ClassVar[bool] = True
    _formula: ClassVar[str] = "|g| / |g(x0)|"


@frozen
class GradientOverX(_NormTest):
    """‖g‖ < ``tolerance`` max(1, ‖x‖): the original VA35's test. A large x or a tiny f meets it.

    Examples
    --------
    >>> mo.VA35(stopping=mo.GradientOverX()).minimize(lambda x: (x[0], [1.0]), [1e6]).success
    True
    """

    needs_x_norm: ClassVar[bool] = True
    relative: ClassVar[bool] = True
    _formula: ClassVar[str] = "|g| / max(1, |x|)"

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        return gradient_norm / max(1.0, x_norm)


@frozen
class GradientBelow(_NormTest):
    """‖g‖ < ``tolerance``, in the units of g: a limit on the forces, say.

    Examples
    --------
    >>> solver = mo.M1QN3(stopping=mo.GradientBelow(), tolerance=0.05, norm="sup")
    >>> bool(abs(solver.minimize(rosenbrock, [-1.2, 1]).g).max() < 0.05)
    True
    """

    _formula: ClassVar[str] = "|g|"

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        return gradient_norm
