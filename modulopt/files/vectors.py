"""Vectors in files: .npy, raw binary or text. A file is read once, since it may be a pipe."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from modulopt._arrays import Vector, chunks
from modulopt._capacity import require_memory
from modulopt.files import binary
from modulopt.files.text import reading as text
from modulopt.saving.atomic import replacing

RAW = {"float64-le": "<f8", "float64-be": ">f8", "float32-le": "<f4", "float32-be": ">f4"}
FORMATS = ("npy", "text", "netcdf", *RAW)


def suffix(file_format: str) -> str:
    return {"npy": ".npy", "text": ".txt", "netcdf": ".nc"}.get(file_format, ".bin")


def precision(file_format: str) -> np.dtype[Any]:
    """The precision in which a model sees x."""
    return np.dtype(RAW.get(file_format, "f8")[-2:])


def format_of(path: Path, default: str) -> str:
    """The format that a file's name announces, if any."""
    return {".npy": "npy", ".txt": "text", ".csv": "text"}.get(path.suffix.lower(), default)


def read(path: Path, file_format: str, size: int | None, check_order: bool = False) -> Vector:
    """Read `size` numbers, or all there are."""
    return parse(contents(path), path, file_format, size, check_order)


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


def parse(data: bytes, path: Path, file_format: str, size: int | None, check_order: bool) -> Vector:
    """The same for what was read from `path`. A .npy file is known by its content."""
    with reading(path):
        if data.startswith(binary.NPY_MAGIC) or path.suffix.lower() == ".npy":
            return binary.parse_npy(data, size)
        binary.refuse_foreign(data)
        if (file_format := format_of(path, file_format)) not in RAW:
            return text.parse(data, size)
        return binary.parse_raw(data, np.dtype(RAW[file_format]), size, check_order)


def opened(path: Path) -> AbstractContextManager[BinaryIO]:
    """For writing: atomically, through any link, or else straight into a pipe or a device."""
    descriptor = path.absolute().parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    if descriptor or (path.exists() and not path.is_file()):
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
