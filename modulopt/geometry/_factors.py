"""Square roots L of a metric M = LᵀL, dense or sparse, that can be applied and solved with."""

from typing import Any, Protocol

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector, real_array, snapshot
from modulopt._extras import require

_ASYMMETRY = 1e-8  # relative; above what inverting a covariance leaves, below any real mistake


class Factor(Protocol):
    def multiply(self, x: Vector) -> Vector:
        """L x."""

    def solve(self, y: Vector) -> Vector:
        """L⁻¹ y."""

    def solve_normal(self, v: Vector) -> Vector:
        """(LᵀL)⁻¹ v."""


@frozen(eq=False)
class Diagonal:
    entries: Vector | float

    def multiply(self, x: Vector) -> Vector:
        return self.entries * x

    def solve(self, y: Vector) -> Vector:
        return y / self.entries

    def solve_normal(self, v: Vector) -> Vector:
        return self.solve(self.solve(v))


@frozen(eq=False)
class _Dense:
    # NumPy has no triangular solve, so the inverse is formed, once.
    matrix: Matrix
    inverse: Matrix

    def multiply(self, x: Vector) -> Vector:
        return self.matrix @ x

    def solve(self, y: Vector) -> Vector:
        return self.inverse @ y

    def solve_normal(self, v: Vector) -> Vector:
        return self.solve(v @ self.inverse)


@frozen(eq=False)
class _Sparse:
    matrix: Any
    lu: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return invertible, (self.matrix,)  # SciPy's factorisation cannot be pickled

    def multiply(self, x: Vector) -> Vector:
        return np.asarray(self.matrix @ x)

    def solve(self, y: Vector) -> Vector:
        return np.asarray(self.lu.solve(y))

    def solve_normal(self, v: Vector) -> Vector:
        return self.solve(self.lu.solve(v, "T"))


@frozen(eq=False)
class _SparseRoot(_Sparse):
    """Here `lu` factorises LᵀL, not L."""

    square: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return cholesky, (self.square,)

    def solve(self, y: Vector) -> Vector:
        return self.solve_normal(self.matrix.T @ y)

    def solve_normal(self, v: Vector) -> Vector:
        return np.asarray(self.lu.solve(v))


def _is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr")


def square_matrix(value: Any, name: str) -> Any:
    """A private float copy of a dense or sparse square matrix."""
    if _is_sparse(value):
        entries = real_array(value.tocsr().data, name)
        matrix = require("scipy.sparse", "scipy").csr_array(value, dtype=float, copy=True)
    else:
        entries = matrix = snapshot(real_array(value, name).astype(float, copy=False))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} has entries that are not finite")
    return matrix


def invertible(matrix: Any) -> Factor:
    """The factor L = `matrix`."""
    try:
        if _is_sparse(matrix):
            return _Sparse(matrix, require("scipy.sparse.linalg", "scipy").splu(matrix.tocsc()))
        return _Dense(matrix, np.linalg.inv(matrix))
    except (np.linalg.LinAlgError, RuntimeError):
        raise ValueError("factor is singular, so it defines no inner product") from None


def require_symmetric(matrix: Any, name: str) -> None:
    if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric; if rounding is the cause, pass (M + M.T) / 2")


def is_operator(matrix: Any) -> bool:
    """Whether it is a LinearOperator, which can be applied and no more."""
    return hasattr(matrix, "matvec")


def probed_operator(operator: Any) -> Any:
    """A LinearOperator, once two products have shown nothing amiss."""
    if (size := operator.shape[0]) != operator.shape[1]:
        raise ValueError(f"matrix must be square, but has shape {operator.shape}")
    probes = np.random.default_rng(0).standard_normal((2, size))
    (a, b), (c, d) = probes @ np.transpose([real_array(operator @ v, "matrix") for v in probes])
    if not (a > 0 and d > 0):
        raise ValueError("matrix is not positive definite")
    if abs(b - c) > 1e-6 * (a + d):
        raise ValueError("matrix is not symmetric")
    return operator


def cholesky(matrix: Any) -> Factor:
    """A factor with LᵀL = `matrix`."""
    require_symmetric(matrix, "matrix")
    try:
        if _is_sparse(matrix):
            return _sparse_cholesky(matrix)
        return invertible(np.linalg.cholesky(matrix).T)
    except (np.linalg.LinAlgError, RuntimeError):
        raise ValueError("matrix is not positive definite") from None


def _sparse_cholesky(matrix: Any) -> Factor:
    # SciPy has no sparse Cholesky. Pivoting on the diagonal, its LU gives P M Pᵀ = Uᵀ D⁻¹ U with
    # D = diag(U), so that L = D^(-1/2) U P. Pᵀ in front keeps coordinate i next to unknown i.
    lu = require("scipy.sparse.linalg", "scipy").splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    pivots, order = lu.U.diagonal(), lu.perm_c
    if (pivots <= 0).any() or (lu.perm_r != order).any():
        raise np.linalg.LinAlgError
    root = lu.U.multiply(1 / np.sqrt(pivots)[:, None]).tocsr()
    return _SparseRoot(root[order][:, order], lu, matrix)
