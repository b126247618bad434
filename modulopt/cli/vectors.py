"""Vectors in files: .npy, raw binary or text."""

from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import Vector, chunks, real_array
from modulopt.cli import text
from modulopt.saving.atomic import replacing

RAW = {"float64-le": "<f8", "float64-be": ">f8", "float32-le": "<f4", "float32-be": ">f4"}
FORMATS = ("npy", "text", *RAW)
_NPY_MAGIC = b"\x93NUMPY"


def suffix(form: str) -> str:
    return {"npy": ".npy", "text": ".txt"}.get(form, ".bin")


def precision(form: str) -> np.dtype[Any]:
    """The precision in which a model sees x."""
    return np.dtype(RAW.get(form, "f8")[-2:])


def is_npy(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_NPY_MAGIC)) == _NPY_MAGIC


def form_of(path: Path, default: str) -> str:
    """The format that a file's name announces, if any."""
    return {".npy": "npy", ".txt": "text", ".csv": "text"}.get(path.suffix.lower(), default)


def read(path: Path, form: str, size: int | None, check_order: bool = False) -> Vector:
    """Read `size` numbers, or all there are. A .npy file is known by its content."""
    try:
        if is_npy(path) or path.suffix.lower() == ".npy":
            return _read_npy(path, size)
        if (form := form_of(path, form)) not in RAW:
            return text.parse(path.read_bytes(), size)
        values = _read_raw(path, np.dtype(RAW[form]), size)
        if check_order and _wild(values) > 1 / 3 and not _wild(values.byteswap()):
            raise ValueError(f"its numbers make sense in the other byte order, and not as {form}")
        return values
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _read_npy(path: Path, size: int | None) -> Vector:
    if not is_npy(path):
        raise ValueError("it is not in the .npy format, despite its name")
    try:
        array = real_array(np.load(path, mmap_mode="r", allow_pickle=False), "it")
    except (ValueError, EOFError) as error:
        raise ValueError(f"it is truncated, or not a .npy file of numbers ({error})") from None
    if size not in (None, array.size):
        raise ValueError(f"it holds {array.size} numbers, and should hold {size}")
    return np.array(array)


def _read_raw(path: Path, dtype: np.dtype[Any], size: int | None) -> Vector:
    data, width = np.fromfile(path, np.uint8), dtype.itemsize
    # A sequential unformatted Fortran record has its length before it and after it.
    marker = np.array([data.size - 8]).astype(dtype.str[0] + "i4").tobytes()
    if data.size > 8 and data[:4].tobytes() == data[-4:].tobytes() == marker:
        data = data[4:-4]
    if size is not None and data.size != size * width:
        other = 12 - width
        hint = f": they may be float{8 * other}" if data.size == size * other else ""
        raise ValueError(
            f"it has {data.size} bytes, and {size} float{8 * width} take {size * width}{hint}"
        )
    if data.size % width:
        raise ValueError(f"its {data.size} bytes are not a whole number of float{8 * width}")
    return data.view(dtype)


def _wild(values: Vector) -> float:
    """The share of the non-zero entries whose size no model would give."""
    limit = 1e100 if values.itemsize == 8 else 1e20
    with np.errstate(invalid="ignore"):
        sizes = abs(values[values != 0])
        return 1 - float(np.mean((1 / limit < sizes) & (sizes < limit))) if sizes.size else 0.0


def write(path: Path, form: str, values: Vector) -> None:
    """Write atomically. Text has one number a line, with every digit."""
    with replacing(path) as file:
        if form == "npy":
            np.save(file, values)
            return
        for chunk in chunks(values.size):
            part = values.reshape(-1)[chunk]
            if form == "text":
                file.write("".join(f"{value!r}\n" for value in part.tolist()).encode())
            else:
                file.write(part.astype(RAW[form]).data)
