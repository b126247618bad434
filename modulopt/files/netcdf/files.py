"""Open a file so that all its variables give their stored values, and nothing is read yet."""

import math
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from modulopt._extras import require
from modulopt.files import vectors
from modulopt.files.binary import NETCDF_MAGIC
from modulopt.layouts.cf import Meaning

_WIDTHS = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))  # of the classic formats' types


def library() -> Any:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # about NumPy's ABI
        return require("netCDF4", "netcdf")


@contextmanager
def on_disk(path: Path) -> Iterator[Path]:
    """`path`, or a copy of what comes from it if it is a pipe."""
    if path.is_file():
        yield path
        return
    with open(path, "rb") as pipe, tempfile.NamedTemporaryFile(prefix="modulopt-") as copy:
        shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name)


@contextmanager
def opened(path: Path, name: Path | None = None) -> Iterator[Any]:
    """For reading. An error names the file, as `name` if that is given."""
    with ExitStack() as stack:
        local = stack.enter_context(on_disk(path))
        stack.enter_context(vectors.reading(name or path))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        with open(local, "rb") as raw:
            if not raw.read(8).startswith(NETCDF_MAGIC):
                raise ValueError("it is not a NetCDF file")
            try:
                _require_whole(raw)
                yield as_stored(stack.enter_context(library().Dataset(local.resolve())))
            except (OSError, RuntimeError, EOFError, LookupError, AttributeError):
                raise ValueError("it is truncated or corrupt") from None


def as_stored(file: Any) -> Any:
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _require_whole(file: BinaryIO) -> None:
    """The library would give zeros for the missing end of a classic file, so read its header."""
    size = file.seek(0, 2)
    file.seek(0)
    if (magic := file.read(4))[:3] != b"CDF":
        return

    def number(width: int = 8 if magic[3] == 5 else 4) -> int:
        if len(data := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(width: int = 1) -> None:
        file.seek(min(size, -(-number() * width // 4) * 4), 1)

    def named_items() -> Iterator[None]:
        number(4)
        for _ in range(number()):
            skip()
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_WIDTHS[number(4)])

    records, lengths = number(), [number() for _ in named_items()]
    skip_attributes()
    spans: dict[bool, list[tuple[int, int]]] = {False: [], True: []}  # by whether in records
    for _ in named_items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        length, _ = _WIDTHS[number(4)] * math.prod(filter(None, shape)), number()
        spans[0 in shape].append((number(4 if magic[3] == 1 else 8), length))
    stride = sum(length + -length % 4 * (len(spans[True]) > 1) for _, length in spans[True])
    streaming = records in (2**32 - 1, 2**64 - 1)
    ends = [start + length for start, length in spans[False]]
    if records and not streaming:
        ends += [start + (records - 1) * stride + length for start, length in spans[True]]
    if size < max(ends, default=0):
        raise EOFError


def variables(group: Any) -> dict[str, Any]:
    """All of them, by their paths, such as "state/t"."""
    found = dict(group.variables)
    for name, child in group.groups.items():
        found |= {f"{name}/{key}": variable for key, variable in variables(child).items()}
    return found


def is_numeric(variable: Any) -> bool:
    return getattr(variable.datatype, "kind", "") in ("f", "i", "u")


def meaning(variable: Any) -> Meaning:
    """netCDF4 takes a byte for missing too, if it is what the variable was filled with."""
    return Meaning(variable.dtype, variable.__dict__, variable.get_fill_value())
