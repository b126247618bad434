"""A prior covariance for H⁰."""

from typing import Any, ClassVar

from attrs import field, frozen

from modulopt._arrays import Vector
from modulopt.geometry.operators import applied, checked_operator, require_fit
from modulopt.geometry.space import Space
from modulopt.preconditioners.base import Pair, Preconditioner

_NAME = "the preconditioner's operator"


def _operator(value: Any) -> Any:
    return checked_operator(value, "operator")


@frozen(eq=False)
class OperatorPreconditioner(Preconditioner):
    """H⁰ = δ B, with δ = ⟨y, s⟩ / ⟨y, B y⟩ from the newest pair. It takes two products a step.

    With a prior covariance for B, the number of simulations depends on how much the data tell,
    and not on the mesh. B acts on partial derivatives, whatever the metric. It refuses bounds.

    Parameters
    ----------
    operator : callable, matrix or LinearOperator
        B, symmetric and positive. A function takes and returns the form of x, and gets 0 in the
        masked cells. A matrix acts on the unknowns, flattened and end to end.

    Examples
    --------
    >>> cells = np.arange(200.0)
    >>> B = np.exp(-abs(cells - cells[:, None]) / 50)
    >>> def fun(x):  # the prior, and one datum
    ...     pull, misfit = np.linalg.solve(B, x), x[70] - 3
    ...     return (x @ pull + misfit**2) / 2, pull + misfit * (cells == 70)
    >>> solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(B))
    >>> solver.minimize(fun, np.zeros(200)).simulations < 6
    True
    """

    operator: Any = field(converter=_operator)

    takes_bounds: ClassVar[bool] = False
    may_be_singular: ClassVar[bool] = True

    def start(self, space: Space) -> float:
        require_fit(self.operator, space, _NAME)
        return 1.0

    def update(self, state: float, space: Space, pair: Pair) -> float:
        stiffness = space.dot(pair.y, self._times(space, pair.y))
        if stiffness < 0:
            raise ValueError(f"{_NAME} is not positive: it gave ⟨y, B y⟩ = {stiffness:g}")
        return pair.curvature / stiffness if stiffness else state

    def apply(self, state: float, space: Space, v: Vector) -> Vector:
        return state * self._times(space, v)

    def _times(self, space: Space, g: Vector) -> Vector:
        return applied(self.operator, space, space.metric.derivative(g), _NAME)
