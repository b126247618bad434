"""A prior covariance for H⁰."""

from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen

from modulopt._arrays import Vector
from modulopt.geometry.operators import applied, checked_operator, require_fit
from modulopt.geometry.space import Space
from modulopt.layouts.labels import Axes, labelled
from modulopt.preconditioners.base import Pair, Preconditioner

_NAME = "the preconditioner's operator"
_INVERSE = "the preconditioner's inverse"
_LOOSE = 2.0  # an approximate inverse only costs simulations, so only a wrong one is refused


def _operator(value: Any) -> Any:
    return checked_operator(value, "operator")


def _inverse(value: Any) -> Any:
    return None if value is None else checked_operator(value, "inverse")


@frozen(eq=False)
class OperatorPreconditioner(Preconditioner):
    """H⁰ = δ B, with δ from the largest quotient ⟨y, s⟩ / ⟨y, B y⟩ of the stored pairs.

    With a prior covariance for B, the number of simulations depends on how much the data tell,
    and not on the mesh. B acts on partial derivatives, whatever the metric. An iteration takes two
    products, and with bounds some tens.

    Parameters
    ----------
    operator : callable, matrix or LinearOperator
        B, symmetric and positive. A function takes and returns the form of x, and gets 0 in the
        masked cells. A matrix acts on the unknowns, flattened and end to end.
    inverse : callable, matrix or LinearOperator, optional
        B⁻¹, in the same forms. With bounds on a fine mesh, it spares most of the products.

    Examples
    --------
    >>> cells = np.arange(200.0)
    >>> B = np.exp(-abs(cells - cells[:, None]) / 50)
    >>> def fun(x):  # the prior, and one datum
    ...     pull, misfit = np.linalg.solve(B, x), x[70] - 3
    ...     return (x @ pull + misfit**2) / 2, pull + misfit * (cells == 70)
    >>> solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(B))
    >>> result = solver.minimize(fun, np.zeros(200))
    >>> without = mo.M1QN3().minimize(fun, np.zeros(200))
    >>> result.success, result.simulations < without.simulations / 10
    (True, True)
    """

    axes: Axes | None = field(default=None, init=False, repr=False, eq=False)
    operator: Any = labelled(_operator)
    inverse: Any = field(default=None, converter=_inverse, kw_only=True)

    may_be_singular: ClassVar[bool] = True
    is_prior: ClassVar[bool] = True

    def check(self, space: Space) -> None:
        if self.inverse is None:
            return
        require_fit(self.inverse, space, _INVERSE)
        probe = np.random.default_rng(0).standard_normal(space.size).astype(space.dtype)
        step = applied(self.operator, space, probe, _NAME)
        back = applied(self.inverse, space, step, _INVERSE)
        wanted, found = space.pairing(probe, step), space.pairing(back, step)
        if not wanted / _LOOSE <= found <= wanted * _LOOSE:
            raise ValueError(
                f"inverse is not the inverse of the operator B: for v = B z, v·(inverse v) is "
                f"{found:g}, and should be v·z = {wanted:g}"
            )

    def start(self, space: Space) -> float:
        require_fit(self.operator, space, _NAME)
        return 1.0

    def update(self, state: float, space: Space, pair: Pair) -> float:
        stiffness = space.dot(pair.y, self._times(space, pair.y))
        return pair.curvature / stiffness if stiffness else state

    def apply(self, state: float, space: Space, v: Vector) -> Vector:
        return state * self._times(space, v)

    def apply_inverse(self, state: float, space: Space, step: Vector) -> Vector | None:
        if self.inverse is None:
            return None
        return applied(self.inverse, space, step, _INVERSE) / state

    def _times(self, space: Space, g: Vector) -> Vector:
        return applied(self.operator, space, space.derivative(g), _NAME)
