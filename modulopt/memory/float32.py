"""Pairs in single precision, under a solver that works in double."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from attrs import NOTHING, Factory, evolve, field, frozen

from modulopt import _arguments
from modulopt._arrays import Matrix, Vector
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.blocks import Block, Operation


def _unit(v: Vector) -> float:
    """A power of two of the size of `v`. Dividing by it is exact, and suits float32's range."""
    with np.errstate(all="ignore"):
        size = math.sqrt(v.dot(v))
    if not 1e-15 < size < 1e15:
        size = float(abs(v).max(initial=0))
    return unit_near(size, np.finfo(v.dtype).maxexp - 2)


def unit_near(size: float, limit: int = 1022) -> float:
    return math.ldexp(1.0, min(max(math.frexp(size)[1], -limit), limit))


def _narrow(v: Vector, out: Vector) -> float:
    """Set `out` to `v` in a unit, which is returned."""
    unit = _unit(v)
    np.multiply(v, 1 / unit, out=out, casting="same_kind")
    return unit


class _Storage(NamedTuple):
    inner: Any
    units: Matrix  # of each s, and of each y
    dtype: np.dtype[Any]  # the solver's


class _NarrowBlock(Block):
    def __init__(self, rows: Block, units: Vector, dtype: np.dtype[Any]) -> None:
        self._rows, self._units, self._dtype = rows, units, dtype

    def __len__(self) -> int:
        return self._units.size

    def __getitem__(self, row: int) -> Vector:
        return np.asarray(np.multiply(self._rows[row], self._units[row], dtype=self._dtype))

    def __matmul__(self, v: Vector) -> Vector:
        narrow = np.empty(v.size, np.float32)
        unit = _narrow(v, narrow)
        return np.asarray((self._rows @ narrow) * self._units * unit)

    def combine(self, weights: Vector, operation: Operation, v: Vector, out: Vector) -> None:
        narrow = np.empty(weights.size, np.float32)
        unit = _narrow(weights * self._units, narrow)

        def widened(total: Vector, v: Vector, out: Vector) -> None:
            operation(np.multiply(total, unit, dtype=self._dtype), v, out)

        self._rows.combine(narrow, widened, v, out)


@frozen(slots=False)
class Float32Memory(Memory):
    """Has another memory keep the pairs in float32, which halves their size.

    x, g and the preconditioner keep the solver's precision, and so does the accuracy within reach.

    Parameters
    ----------
    memory : Memory
        Where the pairs go, and how many.

    Examples
    --------
    >>> solver = mo.M1QN3(memory=mo.Float32Memory(mo.CoreMemory(10)), tolerance=1e-12)
    >>> solver.minimize(rosenbrock, [-1.2, 1]).x.round(9)
    array([1., 1.])
    """

    memory: Memory = _arguments.part(NOTHING, Memory, by_size="CoreMemory")
    size: int = field(init=False, repr=False, default=Factory(lambda own: own.memory.size, True))

    @property
    def saved_apart(self) -> bool:
        return self.memory.saved_apart

    def resized(self, size: int) -> Self:
        return evolve(self, memory=self.memory.resized(size))

    def allocate(self, space: Space) -> _Storage:
        inner = self.memory.allocate(Space(space.metric, space.shape, np.float32, team=space.comm))
        return _Storage(inner, np.ones((2, self.size)), space.dtype)

    def release(self, storage: _Storage) -> None:
        self.memory.release(storage.inner)

    def buffers(self, storage: _Storage, slot: int, spare: Vector) -> tuple[Vector, Vector]:
        return spare, np.empty_like(spare)

    def store(self, storage: _Storage, slot: int, s: Vector, y: Vector) -> None:
        narrow = self.memory.buffers(storage.inner, slot, np.empty(s.size, np.float32))
        storage.units[:, slot] = _narrow(s, narrow[0]), _narrow(y, narrow[1])
        self.memory.store(storage.inner, slot, *narrow)

    def fetch(self, storage: _Storage, slot: int) -> tuple[Vector, Vector]:
        pair = zip(self.memory.fetch(storage.inner, slot), storage.units[:, slot], strict=True)
        s, y = (np.multiply(v, unit, dtype=storage.dtype) for v, unit in pair)
        return s, y

    def blocks(self, storage: _Storage, count: int) -> tuple[Block, Block]:
        blocks = zip(self.memory.blocks(storage.inner, count), storage.units, strict=True)
        steps, changes = (_NarrowBlock(b, units[:count], storage.dtype) for b, units in blocks)
        return steps, changes

    def packed(self, storage: _Storage, count: int) -> _Storage:
        return storage._replace(inner=self.memory.packed(storage.inner, count))

    def unpacked(self, packed: _Storage) -> _Storage:
        return packed._replace(inner=self.memory.unpacked(packed.inner))

    def resolution(self, space: Space) -> float:
        return float(np.finfo(np.float32).eps)
