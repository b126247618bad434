"""Vectors in files: .npy, raw binary or text. A file is read once, since it may be a pipe."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from modulopt._arrays import Vector, chunks
from modulopt._capacity import require_memory
from modulopt.files import binary
from modulopt.files.text import reading as text
from modulopt.files.text.names import Names
from modulopt.saving.atomic import replacing

RAW = {"float64-le": "<f8", "float64-be": ">f8", "float32-le": "<f4", "float32-be": ">f4"}
FORMATS = ("npy", "text", "netcdf", *RAW)
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr)|(?:/dev|/proc/self)/fd/([0-9]{1,9})")
_STREAMS = {"stdout": 1, "stderr": 2}


def suffix(file_format: str) -> str:
    return {"npy": ".npy", "text": ".txt", "netcdf": ".nc"}.get(file_format, ".bin")


def precision(file_format: str) -> np.dtype[Any]:
    """The precision in which a model sees x."""
    return np.dtype(RAW.get(file_format, "f8")[-2:])


def format_of(path: Path, default: str) -> str:
    """The format that a file's name announces, if any."""
    return {".npy": "npy", ".txt": "text", ".csv": "text"}.get(path.suffix.lower(), default)


def read(
    path: Path,
    file_format: str,
    size: int | None,
    check_order: bool = False,
    names: Names | None = None,
) -> Vector:
    """Read `size` numbers, or all there are. A text with labels is put in the order of `names`."""
    return parse(contents(path), path, file_format, size, check_order, names)


def contents(path: Path) -> bytes:
    """A whole file, if there is room for it and for its numbers."""
    with reading(path):
        require_memory(2 * path.stat().st_size, "it and its numbers", "a binary format takes less")
        return path.read_bytes()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in an error."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except MemoryError as error:
        raise MemoryError(f"while reading {path}. {error}") from None


def parse(
    data: bytes,
    path: Path,
    file_format: str,
    size: int | None,
    check_order: bool,
    names: Names | None = None,
) -> Vector:
    """The same for what was read from `path`."""
    with reading(path):
        if _is_npy(data, path):
            return binary.parse_npy(data, size)
        if (file_format := _plain_format(data, path, file_format)) not in RAW:
            return text.parse(data, size, names)
        return binary.parse_raw(data, np.dtype(RAW[file_format]), size, check_order)


def parse_start(
    data: bytes, path: Path, file_format: str, size: int | None
) -> tuple[Vector, Names | None]:
    """An x0, and any names that it gives its numbers."""
    with reading(path):
        if not _is_npy(data, path) and _plain_format(data, path, file_format) not in RAW:
            return text.parse_named(data, size)
    return parse(data, path, file_format, size, check_order=True), None


def _is_npy(data: bytes, path: Path) -> bool:
    return data.startswith(binary.NPY_MAGIC) or path.suffix.lower() == ".npy"


def _plain_format(data: bytes, path: Path, default: str) -> str:
    binary.refuse_foreign(data)
    return format_of(path, default)


def opened(path: Path) -> AbstractContextManager[BinaryIO]:
    """For writing: atomically, through any link, or else straight into a pipe or a device."""
    if match := _DESCRIPTOR.fullmatch(path.absolute().as_posix()):
        # Opened anew, a file would have a second offset, and what we print would overwrite it.
        return open(os.dup(_STREAMS.get(match[1]) or int(match[2])), "wb")
    if path.absolute().parent == Path("/dev") or (path.exists() and not path.is_file()):
        return open(path, "ab")
    return replacing(path.resolve() if path.is_symlink() else path)


def write(path: Path, file_format: str, values: Vector) -> None:
    """Text has one number a line, with every digit."""
    with opened(path) as file:
        if file_format == "npy":
            header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
            np.lib.format.write_array_header_1_0(file, header)
        for chunk in chunks(values.size):
            part = values.reshape(-1)[chunk]
            if file_format == "text":
                file.write("".join(f"{value!r}\n" for value in part.tolist()).encode())
            else:
                file.write(part.astype(RAW.get(file_format, part.dtype)).data)
