"""The stock metrics."""

from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, positive_vector
from modulopt.geometry import _factors
from modulopt.geometry.base import Basis, FactorBasis, InnerProduct, Rows
from modulopt.layouts.labels import Axes, labelled


@frozen
class Canonical(Basis):
    """The canonical basis, which is orthonormal for the dot product."""

    def ctonb(self, x: Vector) -> Vector:
        return x

    def ctcab(self, y: Vector) -> Vector:
        return y


class _OperatorMetric(InnerProduct):
    """⟨u, v⟩ = u·(M v), where `derivative` applies M: a block of products is one BLAS call."""

    def prosca(self, u: Vector, v: Vector) -> float:
        return float(u.dot(self.derivative(v)))

    def products(self, rows: Rows, v: Vector) -> Vector:
        # Left in double precision, M v would have NumPy convert all of float32 rows.
        return rows @ self.derivative(v).astype(v.dtype, copy=False)

    def _require_size(self, own: int, size: int) -> None:
        if own != size:
            raise ValueError(
                f"inner_product is a {type(self).__name__} for {own} unknowns, but x has {size}"
            )


@frozen
class Euclidean(InnerProduct):
    """The dot product, for which the gradient is the vector of partial derivatives.

    Examples
    --------
    >>> mo.Euclidean().prosca(np.array([1.0, 2.0]), np.array([3.0, 4.0]))
    11.0
    """

    def prosca(self, u: Vector, v: Vector) -> float:
        return float(u.dot(v))

    def products(self, rows: Rows, v: Vector) -> Vector:
        return rows @ v

    def derivative(self, gradient: Vector) -> Vector:
        return gradient

    def gradient(self, derivative: Vector) -> Vector:
        return derivative

    def basis(self) -> Basis:
        return Canonical()

    def diagonal(self) -> float:
        return 1.0


def _weights(value: ArrayLike) -> Vector:
    return positive_vector(value, "weights")


@frozen(eq=False)
class DiagonalMetric(_OperatorMetric):
    """⟨u, v⟩ = Σ wᵢ uᵢ vᵢ.

    Parameters
    ----------
    weights : array_like
        One positive weight for each unknown: cell volumes, or inverse variances.

    Examples
    --------
    >>> mo.DiagonalMetric([1, 4]).gradient(np.array([2.0, 2.0]))
    array([2. , 0.5])
    """

    axes: Axes | None = field(default=None, init=False, repr=False, eq=False)
    weights: Vector = labelled(_weights)

    def derivative(self, gradient: Vector) -> Vector:
        return self.weights * gradient

    def gradient(self, derivative: Vector) -> Vector:
        return derivative / self.weights

    def basis(self) -> Basis:
        return FactorBasis(_factors.Diagonal(np.sqrt(self.weights)))

    def diagonal(self) -> Vector:
        return self.weights

    def check_size(self, size: int) -> None:
        self._require_size(self.weights.size, size)


def _matrix(value: Any) -> Any:
    if _factors.is_operator(value):
        return _factors.probed_operator(value)
    return _factors.square_matrix(value, "matrix")


def _factor(value: Any) -> Any:
    return _factors.square_matrix(value, "factor")


@frozen(eq=False)
class MatrixMetric(_OperatorMetric):
    """⟨u, v⟩ = uᵀ M v. M is factorised once, which gives the gradient map and the basis.

    Parameters
    ----------
    matrix : array_like, SciPy sparse matrix or LinearOperator
        Symmetric and positive definite: a mass matrix, or an inverse covariance. A LinearOperator
        has no factor, so it gives no basis, and its gradient map is by conjugate gradients.

    Examples
    --------
    >>> mo.MatrixMetric([[2, 1], [1, 2]]).gradient(np.array([3.0, 3.0]))
    array([1., 1.])
    """

    axes: Axes | None = field(default=None, init=False, repr=False, eq=False)
    matrix: Any = labelled(_matrix)
    _root: _factors.Factor | None = field(init=False, repr=False)

    @_root.default
    def _factorise(self) -> _factors.Factor | None:
        return None if _factors.is_operator(self.matrix) else _factors.cholesky(self.matrix)

    def derivative(self, gradient: Vector) -> Vector:
        return np.asarray(self.matrix @ gradient)

    def gradient(self, derivative: Vector) -> Vector:
        if self._root is None:
            return super().gradient(derivative)
        return self._root.solve_normal(derivative)

    def basis(self) -> Basis | None:
        return None if self._root is None else FactorBasis(self._root)

    def check_size(self, size: int) -> None:
        self._require_size(self.matrix.shape[0], size)


@frozen(eq=False)
class FactoredMetric(_OperatorMetric):
    """⟨u, v⟩ = (L u)·(L v). A run in this metric is the Euclidean run in the variables L x.

    Parameters
    ----------
    factor : array_like or SciPy sparse matrix
        L, square and invertible. It need not be triangular.

    Examples
    --------
    >>> mo.FactoredMetric([[2, 0], [1, 1]]).basis().ctonb(np.ones(2))
    array([2., 2.])
    """

    factor: Any = field(converter=_factor)
    _root: _factors.Factor = field(init=False, repr=False)

    @_root.default
    def _factorise(self) -> _factors.Factor:
        return _factors.invertible(self.factor)

    def derivative(self, gradient: Vector) -> Vector:
        return np.asarray(self.factor.T @ (self.factor @ gradient))

    def gradient(self, derivative: Vector) -> Vector:
        return self._root.solve_normal(derivative)

    def basis(self) -> Basis:
        return FactorBasis(self._root)

    def check_size(self, size: int) -> None:
        self._require_size(self.factor.shape[0], size)
