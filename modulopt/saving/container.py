"""One file: a preamble, a JSON header, and raw arrays, each under a checksum."""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, Self

import numpy as np

from modulopt._arrays import NUMBERS, Shape, Vector, chunks
from modulopt._version import __version__
from modulopt.saving.atomic import replacing

MAGIC = b"MODULOPT"
VERSION = 5
_PREAMBLE = struct.Struct("<8sIIQ")  # magic, version, the header's CRC-32 and its length
_CHECKSUM = struct.Struct("<I")
_READ_SIZE = 2**20

Layout = tuple[str, Shape]


def layout(dtype: np.dtype[Any], shape: Shape) -> Layout:
    """How an array is described in the header. Files are little-endian."""
    return dtype.newbyteorder("<").str, shape


def _bytes(array: Vector) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def write(
    path: Path, header: dict[str, Any], layouts: Sequence[Layout], arrays: Iterable[Vector]
) -> None:
    """Write atomically. `arrays` is consumed one at a time, so they need not all be in memory."""
    own = {"version": VERSION, "release": __version__, "arrays": layouts}
    text = json.dumps(header | own).encode()
    with replacing(path) as file:
        file.write(_PREAMBLE.pack(MAGIC, VERSION, zlib.crc32(text), len(text)) + text)
        for (dtype, shape), array in zip(layouts, arrays, strict=True):
            data = _bytes(np.ascontiguousarray(array, dtype).reshape(shape))
            file.write(data)
            file.write(_CHECKSUM.pack(zlib.crc32(data)))


class Container:
    """An open file, whose header and length have been checked."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, open(path, "rb")  # noqa: SIM115
        try:
            self._read_header(os.fstat(self._file.fileno()).st_size)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def refusal(self, cause: str) -> ValueError:
        """The error for a file that cannot be used."""
        return ValueError(f"cannot use {self.path}: {cause}")

    def _read_header(self, size: int) -> None:
        preamble = self._file.read(_PREAMBLE.size)
        if not MAGIC.startswith(preamble[: len(MAGIC)]):
            raise self.refusal("it is not a modulopt save, or was re-encoded as if it were text")
        if len(preamble) < _PREAMBLE.size:
            raise self.refusal(f"it is truncated, to {size} bytes")
        _, version, checksum, length = _PREAMBLE.unpack(preamble)
        if version > VERSION:
            raise self.refusal(
                f"its format version, {version}, is newer than this modulopt, {__version__}, reads "
                f"({VERSION}); upgrade modulopt"
            )
        if length > size - _PREAMBLE.size:
            raise self.refusal("it is truncated or corrupt: it ends inside its header")
        if version < 1 or self._checksum(length) != checksum:
            raise self.refusal("it is corrupt: its header fails its checksum")
        self._file.seek(_PREAMBLE.size)
        self.header: dict[str, Any] = json.loads(self._file.read(length))
        if self.header.get("version", min(version, 2)) != version:  # 1 and 2 had it only once
            raise self.refusal("it is corrupt: its preamble and its header differ in the version")
        self._layouts = [(np.dtype(dtype), tuple(shape)) for dtype, shape in self.header["arrays"]]
        if any(dtype.kind not in NUMBERS for dtype, _ in self._layouts):
            raise self.refusal("it is corrupt: it has an array that is not of numbers")
        self._sizes = [dtype.itemsize * math.prod(shape) for dtype, shape in self._layouts]
        spans = (bytes_ + _CHECKSUM.size for bytes_ in self._sizes)
        *self._offsets, end = accumulate(spans, initial=_PREAMBLE.size + length)
        if size != end:
            fault = "truncated" if size < end else "corrupt"
            raise self.refusal(f"it is {fault}: it has {size} bytes, and should have {end}")

    def _checksum(self, size: int) -> int:
        checksum = 0
        for chunk in chunks(size, _READ_SIZE):
            checksum = zlib.crc32(self._file.read(chunk.stop - chunk.start), checksum)
        return checksum

    def verify(self) -> None:
        """Check every array, in constant memory."""
        for index, (offset, size) in enumerate(zip(self._offsets, self._sizes, strict=True)):
            self._file.seek(offset)
            if _CHECKSUM.pack(self._checksum(size)) != self._file.read(_CHECKSUM.size):
                raise self.refusal(f"it is corrupt: its array {index} fails its checksum")

    def array(self, index: int) -> Vector:
        """Read one array."""
        dtype, shape = self._layouts[index]
        array = np.empty(shape, dtype)
        self._file.seek(self._offsets[index])
        self._file.readinto(_bytes(array))
        return array.astype(dtype.newbyteorder("="), copy=False)
