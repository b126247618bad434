"""The rows of linear constraints, and their products. Under MPI the columns are this rank's."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from attrs import define

from modulopt._arrays import Matrix, Vector
from modulopt._extras import require
from modulopt.geometry.space import Space

_BLOCK = 2**17  # entries, whose temporaries stay in the cache


@define(slots=False, eq=False)
class Rows:
    """lower ≤ A x ≤ upper. Nothing changes them."""

    stored: Any  # A; or, if it is sparse, the three arrays of its CSR form and its width
    lower: Vector
    upper: Vector
    counts: list[int]  # the rows of each of the user's constraints

    @classmethod
    def of(cls, matrix: Any, lower: Vector, upper: Vector, counts: list[int]) -> Self:
        if not isinstance(matrix, np.ndarray):
            matrix = [matrix.data, matrix.indices, matrix.indptr, int(matrix.shape[1])]
        return cls(matrix, lower, upper, counts)

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros((0, size)), np.zeros(0), np.zeros(0), [])

    @property
    def count(self) -> int:
        return self.lower.size

    @property
    def are_added(self) -> Vector:
        """The mask of the rows that belong to none of the user's constraints."""
        return np.arange(self.count) >= sum(self.counts)

    @property
    def _is_dense(self) -> bool:
        return isinstance(self.stored, np.ndarray)

    @cached_property
    def matrix(self) -> Any:
        if self._is_dense:
            return self.stored
        *arrays, width = self.stored
        return require("scipy.sparse", "scipy").csr_array(tuple(arrays), (self.count, width))

    @cached_property
    def _has_signs(self) -> bool:
        return bool((self.stored if self._is_dense else self.stored[0]).min(initial=0) < 0)

    def with_row(self, row: Vector, upper: float) -> "Rows":
        """These and one more, which belongs to none of the user's constraints."""
        if self._is_dense:
            matrix = np.vstack([self.matrix, row])
        else:
            sparse = require("scipy.sparse", "scipy")
            matrix = sparse.vstack([self.matrix, sparse.csr_array(row[None])], format="csr")
        lower = np.append(self.lower, -np.inf)
        return Rows.of(matrix, lower, np.append(self.upper, upper), self.counts)

    def split(self, of_rows: Vector) -> list[Vector]:
        """A new array for each constraint."""
        ends = accumulate(self.counts)
        return [of_rows[end - k : end].copy() for k, end in zip(self.counts, ends, strict=True)]

    def violation(self, space: Space, x: Vector) -> float:
        values = self.times(space, x)
        return float(np.maximum(self.lower - values, values - self.upper).max(initial=0))

    # Products

    def times(self, space: Space, v: Vector) -> Vector:
        """A v."""
        return space.comm.allreduce(self.matrix @ v)

    def combined(self, weights: Vector) -> Vector:
        """Aᵀ `weights`."""
        if self._is_dense and self.count == 1:  # BLAS is slow with an inner dimension of 1
            return np.asarray(weights[0] * self.matrix[0])
        return np.asarray(weights @ self.matrix)

    def sizes(self, space: Space, v: Vector) -> Vector:
        """|A| v, by which the rounding of A x is judged."""
        if not self._has_signs:
            return self.times(space, v)
        shares = (abs(block) @ v[columns] for columns, block in self._blocks())
        return space.comm.allreduce(sum(shares, np.zeros(self.count)))

    def combined_sizes(self, weights: Vector) -> Vector:
        """|A|ᵀ |`weights`|."""
        if not self._has_signs:
            return self.combined(abs(weights))
        return np.hstack([abs(weights) @ abs(block) for _, block in self._blocks()])

    def gram(self, space: Space, weights: Vector) -> Matrix:
        """A diag(`weights`) Aᵀ."""
        total = np.zeros((self.count, self.count))
        for columns, block in self._blocks():
            share = (block * weights[columns]) @ block.T
            total += share if self._is_dense else share.toarray()
        return space.comm.allreduce(total)

    def _blocks(self) -> Iterator[tuple[slice, Any]]:
        if not self._is_dense:
            yield slice(None), self.matrix
            return
        width = max(_BLOCK // max(self.count, 1), 256)
        for start in range(0, self.matrix.shape[1], width):
            columns = slice(start, start + width)
            yield columns, self.matrix[:, columns]
