"""The stored s, or the stored y, seen as the rows of one matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from modulopt._arrays import Matrix, Vector, chunks

# Columns in a tile: enough for BLAS to use its threads, few enough for the output to stay in cache.
TILE = 65536

Operation: TypeAlias = Callable[[Vector, Vector, Vector], object]  # as np.add(u, v, out)


class Block(ABC):
    """Vectors stacked as rows. Each operation is one sweep over them."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, row: int) -> Vector:
        """One row, to be read only."""

    def __iter__(self) -> Iterator[Vector]:
        return map(self.__getitem__, range(len(self)))

    def __matmul__(self, v: Vector) -> Vector:
        """The dot product of each row with `v`."""
        return np.array([row.dot(v) for row in self])

    def combine(self, weights: Vector, operation: Operation, v: Vector, out: Vector) -> None:
        """Set `out`, which may be `v`, to ``operation(Σ weightsᵢ rowᵢ, v)``."""
        total = np.zeros_like(v)
        for weight, row in zip(weights.tolist(), self, strict=True):
            total += weight * row
        operation(total, v, out)


class FetchedBlock(Block):
    """Rows that can only be had whole, one at a time."""

    def __init__(self, fetch: Callable[[int], Vector], count: int) -> None:
        self._fetch, self._count = fetch, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: int) -> Vector:
        return self._fetch(row)


class ArrayBlock(Block):
    """Rows of an array in memory."""

    def __init__(self, rows: Matrix) -> None:
        self._rows = rows
        # dot is the quicker call, but copies rows that have gaps between them.
        self._dot: Any = np.ndarray.dot if rows.flags.c_contiguous else np.matmul

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: int) -> Vector:
        vector: Vector = self._rows[row]
        return vector

    def __matmul__(self, v: Vector) -> Vector:
        products: Vector = self._dot(self._rows, v)
        return products

    def combine(self, weights: Vector, operation: Operation, v: Vector, out: Vector) -> None:
        weights = weights.astype(self._rows.dtype, copy=False)
        if v.size <= TILE:
            operation(self._dot(weights, self._rows), v, out)
            return
        for columns in chunks(v.size, TILE):
            operation(weights @ self._rows[:, columns], v[columns], out[columns])
