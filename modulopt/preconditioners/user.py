"""A diagonal H⁰ that the user gives."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, positive_vector
from modulopt.geometry.space import Space
from modulopt.layouts.labels import Axes, labelled
from modulopt.preconditioners.base import Preconditioner


def _diagonal(value: ArrayLike | Callable[[Vector], ArrayLike] | None) -> Any:
    return value if value is None or callable(value) else positive_vector(value, "diagonal")


@frozen(eq=False)
class UserDiagonal(Preconditioner):
    """H⁰ is a diagonal matrix, in the orthonormal basis, that the user provides.

    The reciprocals of the Hessian's diagonal are often a good choice. Scale matters: the solver
    does not rescale H⁰.

    Parameters
    ----------
    diagonal : array_like, callable or None
        Positive entries, or a function that computes them from each iterate x. With None, the
        run waits for ``tell_diagonal`` at each iterate.

    Examples
    --------
    >>> run = mo.VA35(preconditioner=mo.UserDiagonal()).start([1.0, 2.0])
    >>> while not run.done:
    ...     x = run.ask()
    ...     if run.needs_diagonal:
    ...         run.tell_diagonal(1 / np.cosh(x))
    ...     else:
    ...         run.tell(np.cosh(x).sum(), np.sinh(x))
    >>> run.result.success
    True
    """

    axes: Axes | None = field(default=None, init=False, repr=False, eq=False)
    diagonal: Vector | Callable[[Vector], ArrayLike] | None = labelled(_diagonal, None)

    needs_basis: ClassVar[bool] = True
    takes_bounds: ClassVar[bool] = True

    @property
    def supplied(self) -> bool:
        return not isinstance(self.diagonal, np.ndarray)

    def source(self) -> Callable[[Vector], ArrayLike] | None:
        return self.diagonal if callable(self.diagonal) else None

    def start(self, space: Space) -> None:
        if isinstance(self.diagonal, np.ndarray):
            space.flatten(self.diagonal, "the preconditioner's diagonal")

    def apply(self, state: Vector | None, space: Space, v: Vector) -> Vector:
        entries = self.diagonal if isinstance(self.diagonal, np.ndarray) else state
        return v if entries is None else space.scale(v, np.multiply, entries)
