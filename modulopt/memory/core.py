"""Pairs in main memory."""

from typing import Any, Self

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.blocks import ArrayBlock, Block

_WORK_VECTORS = 6  # that a run will touch beside the pairs
_MOST_PAIRS, _BUDGET = 100, 2**27  # bytes


@frozen(slots=False)
class CoreMemory(Memory):
    """Keeps the pairs in two arrays, which BLAS sweeps.

    Parameters
    ----------
    size : int
        The number m of pairs. They take 2 m n numbers.

    Examples
    --------
    >>> mo.M1QN3(memory=mo.CoreMemory(5)).memory.size
    5
    """

    def allocate(self, space: Space) -> Matrix:
        space.comm.require_memory(
            (2 * self.size + _WORK_VECTORS) * space.size * space.dtype.itemsize,
            f"{self.size} pairs of {space.size} unknowns",
            "keep fewer pairs, or use Float32Memory or DiskMemory",
        )
        return np.empty((2, self.size, space.size), space.dtype)

    def buffers(self, storage: Matrix, slot: int, spare: Vector) -> tuple[Vector, Vector]:
        return storage[0, slot], storage[1, slot]

    def store(self, storage: Matrix, slot: int, s: Vector, y: Vector) -> None:
        if s.base is not storage:  # else the pair was formed in place
            storage[0, slot], storage[1, slot] = s, y

    def fetch(self, storage: Matrix, slot: int) -> tuple[Vector, Vector]:
        return storage[0, slot], storage[1, slot]

    def blocks(self, storage: Matrix, count: int) -> tuple[Block, Block]:
        return ArrayBlock(storage[0, :count]), ArrayBlock(storage[1, :count])

    def packed(self, storage: Matrix, count: int) -> Matrix:
        return storage[:, :count]

    def unpacked(self, packed: Matrix) -> Matrix:
        storage = np.empty((2, self.size, packed.shape[2]), packed.dtype)
        storage[:, : packed.shape[1]] = packed
        return storage


@frozen(slots=False)
class DefaultMemory(CoreMemory):
    """The solvers' default: as many pairs as are cheap, and at least `size`.

    Each pair can remove one large eigenvalue of the Hessian, which an inversion has many of.
    """

    @property
    def by_default(self) -> bool:
        return True

    def suited(self, space: Space) -> Self:
        n = int(space.allreduce(space.size)[0])
        affordable = _BUDGET // (16 * n)
        return type(self)(max(self.size, min(_MOST_PAIRS, affordable)))

    def resized(self, size: int) -> Any:
        return CoreMemory(size)
