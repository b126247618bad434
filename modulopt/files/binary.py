"""Numbers in binary files: NumPy's, raw ones, and Fortran's sequential records."""

import io
import math
import struct
import warnings
from typing import Any

import numpy as np

from modulopt._arrays import Vector, real_array
from modulopt.files.text.reading import looks_like_text

NPY_MAGIC = b"\x93NUMPY"
NETCDF_MAGIC = b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n"
_FOREIGN: dict[bytes | tuple[bytes, ...], str] = {
    NETCDF_MAGIC: "NetCDF or HDF5",
    b"MATLAB ": "MATLAB",
    b"PK\x03\x04": "zip, .npz or .xlsx",
    (b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed",
    b"GRIB": "GRIB",
    b"SIMPLE  =": "FITS",
    b"PAR1": "Parquet",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "pickle",
}


def refuse_foreign(data: bytes) -> None:
    for magic, name in _FOREIGN.items():
        if data.startswith(magic):
            raise ValueError(f"it is a {name} file, which is not this run's format")


def parse_npy(data: bytes, size: int | None) -> Vector:
    if not data.startswith(NPY_MAGIC):
        raise ValueError("it is not in the .npy format, despite its name")
    file, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, by_columns, dtype = header(file)
        flat = real_array(np.frombuffer(data, dtype, offset=file.tell()), "it")
        if flat.size != math.prod(shape):
            raise ValueError(f"it has {flat.size} entries for the shape {shape}")
        array = flat.reshape(shape, order="F" if by_columns else "C")
    except Exception as error:  # a damaged header can fail anywhere in Python's own parser
        raise ValueError(f"it is truncated, or not a .npy file of numbers ({error})") from None
    if size not in (None, array.size):
        raise ValueError(f"it holds {array.size} numbers, and should hold {size}")
    return array


def records(data: bytes, order: str) -> list[memoryview] | None:
    """The records, if the whole file is those of a sequential unformatted Fortran file.

    Each has its length before it and after it. gfortran negates those of a long record's pieces.
    """
    for code in "iq":
        mark, found, at = struct.Struct(order + code), [], 0
        while at + mark.size <= len(data):
            start = at + mark.size
            end = start + (length := abs(mark.unpack_from(data, at)[0]))
            if not length or end + mark.size > len(data):
                break
            if abs(mark.unpack_from(data, end)[0]) != length:
                break
            found.append(memoryview(data)[start:end])
            at = end + mark.size
        if found and at == len(data):
            return found
    return None


def parse_raw(data: bytes, dtype: np.dtype[Any], size: int | None, suspicious: bool) -> Vector:
    """`suspicious` is for a run's first files, whose format has not been seen to be right."""
    order, width = dtype.str[0], dtype.itemsize
    if looks_like_text(data):
        raise ValueError("it is text, and not raw numbers. Name it .txt, or give --format text")
    if (found := records(data, order)) is not None:
        if odd := next((record for record in found if len(record) % 4), None):
            raise ValueError(f"it has a Fortran record of {len(odd)} bytes, which are not reals")
        data = b"".join(found)
    elif records(data, "<" if order == ">" else ">") is not None:
        raise ValueError("it has Fortran's record marks, in the other byte order")
    elif size is None and _begins_as_record(data, order):
        raise ValueError(
            "it begins with a Fortran record, but is cut short or has more than records"
        )
    if size is not None and len(data) != size * width:
        other = 12 - width
        hint = f": they may be float{8 * other}" if len(data) == size * other else ""
        raise ValueError(
            f"it has {len(data)} bytes, and {size} float{8 * width} take {size * width}{hint}"
        )
    if len(data) % width:
        raise ValueError(f"its {len(data)} bytes are not a whole number of float{8 * width}")
    values = np.frombuffer(data, dtype)
    if suspicious and _wild(values) > 1 / 3 and not _wild(values.byteswap()):
        raise ValueError("its numbers make sense in the other byte order, and not in this run's")
    if size is None and _wild(values[:1]) and abs(values[0]) < 1e4 * np.finfo(dtype).tiny:
        raise ValueError("it begins with an integer, such as a count, and not with a real")
    return values


def _begins_as_record(data: bytes, order: str) -> bool:
    length = int.from_bytes(data[:4], "big" if order == ">" else "little")
    return 0 < length < 2**24 and length % 4 == 0 and data[4 + length : 8 + length] == data[:4]


def _wild(values: Vector) -> float:
    """The share of the non-zero entries whose size no model would give."""
    limit = 1e100 if values.itemsize == 8 else 1e20
    with np.errstate(invalid="ignore"):
        sizes = abs(values[values != 0])
        return 1 - float(np.mean((1 / limit < sizes) & (sizes < limit))) if sizes.size else 0.0
