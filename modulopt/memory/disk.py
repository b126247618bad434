"""Pairs in files."""

import errno
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np
from attrs import field, frozen

from modulopt._arrays import Matrix, Vector, chunks
from modulopt._capacity import UNSUPPORTED
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.blocks import TILE, Block, FetchedBlock, Operation


class TiledFile:
    """A matrix with one row for each slot, cut into tiles of columns that follow one another.

    A sweep is thus one sequential read, and each tile, mapped in turn, is a matrix for BLAS.
    """

    def __init__(self, directory: Path, rows: int, space: Space) -> None:
        self._rows, self._size, self._dtype = rows, space.size, space.dtype
        # A tile holds about one vector's worth at most, however many rows there are.
        grain = mmap.ALLOCATIONGRANULARITY // space.dtype.itemsize
        self._width = max(min(TILE, space.size // rows) // grain, 1) * grain
        self.bytes = -(-space.size // self._width) * self._width * rows * space.dtype.itemsize
        # The file has no name, so no other run can open it and no crash can leave it behind.
        self._file = tempfile.TemporaryFile(dir=directory, prefix="modulopt-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "pairs in a DiskMemory cannot be copied or pickled: save the run or its inverse "
            "Hessian instead"
        )

    def reserve(self) -> None:
        """Claim the disk space now, so that the run cannot find it gone later."""
        self._file.truncate(self.bytes)
        if self.bytes and hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(self._file.fileno(), 0, self.bytes)
            except OSError as error:
                if error.errno not in UNSUPPORTED:
                    raise

    def _offset(self, columns: slice, row: int) -> int:
        return int((columns.start * self._rows + row * self._width) * self._dtype.itemsize)

    def write(self, row: int, v: Vector) -> None:
        for columns in chunks(self._size, self._width):
            self._file.seek(self._offset(columns, row))
            self._file.write(v[columns].data)
        self._file.flush()

    def tiles(self, first: int, count: int) -> Iterator[tuple[slice, Matrix]]:
        """`count` rows from `first`, a tile at a time. Each is unmapped once it is dropped."""
        length = count * self._width * self._dtype.itemsize
        for columns in chunks(self._size, self._width):
            offset = self._offset(columns, first)
            window = mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_READ, offset=offset)
            tile = np.frombuffer(window, self._dtype).reshape(count, self._width)
            yield columns, tile[:, : columns.stop - columns.start]

    def read(self, row: int) -> Vector:
        v = np.empty(self._size, self._dtype)
        for columns, tile in self.tiles(row, 1):
            v[columns] = tile[0]
        return v


class _FileBlock(FetchedBlock):
    def __init__(self, file: TiledFile, count: int) -> None:
        super().__init__(file.read, count)
        self._file = file

    def __matmul__(self, v: Vector) -> Vector:
        products = np.zeros(self._count)
        for columns, tile in self._file.tiles(0, self._count):
            products += tile @ v[columns]
        return products

    def combine(self, weights: Vector, operation: Operation, v: Vector, out: Vector) -> None:
        for columns, tile in self._file.tiles(0, self._count):
            operation(weights.astype(tile.dtype) @ tile, v[columns], out[columns])


Files = tuple[TiledFile, TiledFile]


@frozen(slots=False)
class DiskMemory(Memory):
    """Keeps the pairs in scratch files, so that a run's memory does not grow with their number.

    The files are private to the run and appear in no listing. Their space is claimed at the start,
    and freed when the run and its result are dropped, or the process dies.

    Parameters
    ----------
    size : int
        The number m of pairs.
    directory : str or path
        On a disk with room for 2 m n numbers. It is created if need be. By default, the current
        one, since the system's temporary directory is often in memory.

    Examples
    --------
    >>> mo.M1QN3(memory=mo.DiskMemory(20, "scratch")).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    directory: Path = field(default=Path(), converter=Path)

    @property
    def saved_apart(self) -> bool:
        return True

    def allocate(self, space: Space) -> Files:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            files = (
                TiledFile(self.directory, self.size, space),
                TiledFile(self.directory, self.size, space),
            )
            needed, free = 2 * files[0].bytes, shutil.disk_usage(self.directory).free
            if needed > free:
                raise OSError(errno.ENOSPC, f"they need {needed} bytes, and {free} are free")
            for file in files:
                file.reserve()
        except OSError as error:
            reason = f"DiskMemory cannot keep its pairs in the directory {self.directory}"
            raise OSError(error.errno, f"{reason}: {error.strerror}") from None
        return files

    def buffers(self, storage: Files, slot: int, spare: Vector) -> tuple[Vector, Vector]:
        return spare, np.empty_like(spare)

    def store(self, storage: Files, slot: int, s: Vector, y: Vector) -> None:
        storage[0].write(slot, s)
        storage[1].write(slot, y)

    def fetch(self, storage: Files, slot: int) -> tuple[Vector, Vector]:
        return storage[0].read(slot), storage[1].read(slot)

    def blocks(self, storage: Files, count: int) -> tuple[Block, Block]:
        return _FileBlock(storage[0], count), _FileBlock(storage[1], count)
