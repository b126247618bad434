"""The base classes of metrics and of their orthonormal bases."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt._subclassing import Subclassable, forget_short_cuts
from modulopt.geometry import _factors
from modulopt.geometry.conjugate_gradients import solve
from modulopt.parallel.communicator import Communicator


class Rows(Protocol):
    """Vectors stacked as rows, in memory or not. A 2-D array is one."""

    def __iter__(self) -> Iterator[Vector]:
        """The rows, one at a time."""

    def __matmul__(self, v: Vector, /) -> Vector:
        """The dot product of each row with `v`."""


class Basis(Subclassable, ABC):
    """An orthonormal basis of an inner product, given by its two changes of coordinates.

    If ⟨u, v⟩ = (L u)·(L v), then `ctonb` multiplies by L and `ctcab` solves with it. Both take a
    flat vector, leave it unchanged, and return either that vector or a new one.

    Examples
    --------
    >>> class Halves(mo.Basis):  # for ⟨u, v⟩ = 4 u·v
    ...     def ctonb(self, x):
    ...         return 2 * x
    ...     def ctcab(self, y):
    ...         return y / 2
    >>> Halves().ctonb(np.ones(2))
    array([2., 2.])
    """

    @abstractmethod
    def ctonb(self, x: Vector) -> Vector:
        """Map canonical coordinates to those of the orthonormal basis."""

    @abstractmethod
    def ctcab(self, y: Vector) -> Vector:
        """Map coordinates in the orthonormal basis back to canonical ones."""


@frozen(eq=False)
class FactorBasis(Basis):
    """That of the metric LᵀL, given L."""

    factor: _factors.Factor

    def ctonb(self, x: Vector) -> Vector:
        return self.factor.multiply(x)

    def ctcab(self, y: Vector) -> Vector:
        return self.factor.solve(y)


class InnerProduct(Subclassable, ABC):
    """The inner product ⟨u, v⟩ for which the simulator's g is the gradient.

    A subclass needs only `prosca`. Every method sees flat vectors, whatever the shape of x0, and
    must leave them unchanged.

    Examples
    --------
    >>> class Sobolev(mo.InnerProduct):
    ...     def prosca(self, u, v):
    ...         return u @ v + np.diff(u) @ np.diff(v)
    >>> print(Sobolev().prosca(np.arange(3.0), np.arange(3.0)))
    7.0
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A new prosca is a new metric: what a parent knew of its own no longer holds.
        known = "products", "derivative", "gradient", "basis", "diagonal"
        forget_short_cuts(cls, InnerProduct, ["prosca"], known)

    @abstractmethod
    def prosca(self, u: Vector, v: Vector) -> float:
        """The inner product ⟨u, v⟩."""

    def products(self, rows: Rows, v: Vector) -> Vector:
        """⟨row, v⟩ for each row. If ⟨u, v⟩ = u·(M v), ``rows @ (M @ v)`` is much faster."""
        return np.array([self.prosca(row, v) for row in rows], dtype=float)

    def gradient(self, derivative: Vector) -> Vector:
        """The gradient M⁻¹ ∂f that stands for a vector of partial derivatives.

        By default it comes from `diagonal`, or else from `derivative` by conjugate gradients.
        """
        if (weights := self.diagonal()) is not None:
            return derivative / weights
        if self.has_cheap_derivative():
            return solve(self.derivative, derivative)
        raise NotImplementedError(
            f"{type(self).__name__} cannot turn partial derivatives into a gradient: define its "
            "gradient(derivative) method, or have the simulator return the metric's gradient"
        )

    def derivative(self, gradient: Vector) -> Vector:
        """The partial derivatives M g that a gradient stands for. By default, n products."""
        if (weights := self.diagonal()) is not None:
            return weights * gradient
        n = gradient.size
        return np.array([self.prosca(np.eye(1, n, i)[0], gradient) for i in range(n)])

    def has_cheap_derivative(self) -> bool:
        """Whether `derivative` takes less than n products. Bounds need that."""
        return type(self).derivative is not InnerProduct.derivative or self.diagonal() is not None

    def basis(self) -> Basis | None:
        """The orthonormal basis that solvers use unless they are given another."""
        weights = self.diagonal()
        return None if weights is None else FactorBasis(_factors.Diagonal(np.sqrt(weights)))

    def diagonal(self) -> Vector | float | None:
        """The weights w if ⟨u, v⟩ = Σ wᵢ uᵢ vᵢ, else None. They give all the methods above."""
        return None

    def check_size(self, size: int) -> None:
        """Raise ValueError if this metric is not one for vectors of `size` entries."""

    def local_part(self) -> "tuple[InnerProduct, Communicator]":
        """The product of this process's slices, and the processes that hold the others."""
        return self.spread()

    def spread(self) -> "tuple[InnerProduct, Communicator]":
        """What `local_part` returns. A subclass overrides this one."""
        return self, Communicator()
