"""The processes over which a vector is spread."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._capacity import require_memory
from modulopt._warnings import warn_renamed


class Communicator:
    """This one is a process on its own.

    ``with comm:`` makes an error on one rank an error on all: the others raise in their next
    collective call, so the block must end with one. `together` adds it.
    """

    rank = 0
    size = 1

    def reduce(self, sums: list[float], maxima: list[float]) -> list[float]:
        """Add up `sums` and take the largest of `maxima` over the ranks, in one collective call."""
        return sums + maxima

    def allreduce(self, shares: Vector) -> Vector:
        """Add up an array over the ranks."""
        return shares

    def is_alike(self, mark: int) -> bool:
        """Whether every rank has this checksum."""
        highest, negated_lowest = self.reduce([], [mark, -mark])
        return round(highest) == round(-negated_lowest)

    def total(self, shares: Vector) -> Vector:
        """Deprecated: the former name of `allreduce`."""
        warn_renamed("total", "allreduce")
        return self.allreduce(shares)

    def require_memory(self, size: int, purpose: str, advice: str) -> None:
        """Raise MemoryError unless each rank has room for its `size` bytes. This is collective."""
        require_memory(size, purpose, advice, self._gather if self.size > 1 else None)

    def _gather(self, row: list[int]) -> Vector:
        rows = np.zeros((self.size, len(row)))
        rows[self.rank] = row
        return self.allreduce(rows)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        pass

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks leave at once, each with an error or none with one."""
        with self:
            yield
            self.reduce([], [])
