"""The subspace in which some variables and some rows stay as they are."""

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space

_DEPENDENT = 1e-14  # an eigenvalue of the held rows' Gram matrix, on a unit diagonal


class Face:
    """It projects by Π = I − V Kᵀ (K V Kᵀ)⁺ K, on the free variables. K has the `held` rows."""

    def __init__(
        self, space: Space, rows: Rows, variances: Vector, free: Vector, held: Vector
    ) -> None:
        self._space = space
        self._rows = rows
        self.free = free
        self.held = held
        self.variances = variances * free
        self._root = np.zeros((0, rows.count))  # of (K V Kᵀ)⁺, with zeros for the other rows
        if held.any():
            self._root = _inverse_root(rows.gram(space, self.variances), held)

    @property
    def held_rows(self) -> Matrix:
        """K, of rows that are dense."""
        return np.asarray(self._rows.matrix[self.held])

    def _solve(self, values: Matrix) -> Matrix:
        return np.asarray(self._root.T @ (self._root @ values))

    def step(self, d: Vector) -> Vector:
        """Π d."""
        return self.moved(d * self.free, np.zeros(self._rows.count))

    def moved(self, d: Vector, values: Vector) -> Vector:
        """The step nearest to `d` at which the held rows have these values."""
        if not len(self._root):
            return d
        errors = self._rows.times(self._space, d) - values
        return np.asarray(d - self.variances * self._rows.combined(self._solve(errors)))

    def derivative(self, g: Vector) -> Vector:
        """Πᵀ g."""
        if not len(self._root):
            return np.asarray(g * self.free)
        multipliers = self._solve(self._rows.times(self._space, self.variances * g))
        return np.asarray((g - self._rows.combined(multipliers)) * self.free)

    def derivatives(self, several: Matrix) -> Matrix:
        """The same, for each row of a matrix."""
        images = self._space.comm.allreduce(self._rows.matrix @ (several * self.variances).T)
        return np.asarray((several - self._solve(images).T @ self._rows.matrix) * self.free)


def _inverse_root(gram: Matrix, held: Vector) -> Matrix:
    used = np.flatnonzero(held & (gram.diagonal() > 0))
    units = np.sqrt(gram.diagonal()[used])
    values, vectors = np.linalg.eigh(gram[np.ix_(used, used)] / units / units[:, None])
    kept = values > _DEPENDENT * values.max(initial=1)
    root = np.zeros((int(kept.sum()), len(gram)))
    root[:, used] = (vectors[:, kept] / np.sqrt(values[kept])).T / units
    return root
