"""The caller's arrays and functions, seen from Python."""

import ctypes
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from modulopt._arrays import Vector

ADDRESS = ctypes.c_void_p
INTEGER = ctypes.c_int64
AS_HOST = ctypes.CFUNCTYPE(ctypes.c_int, ADDRESS, ADDRESS, INTEGER, ADDRESS, INTEGER)


def view(address: int | None, size: int, kind: Any = ctypes.c_double) -> Vector:
    """The caller's own array."""
    if size <= 0:
        return np.zeros(0, kind)
    if not address:
        raise ValueError("an array is null")
    return np.frombuffer((kind * size).from_address(address), kind)


class Array(ctypes.Structure):
    """The Array of library/ask_tell.c. Only Fortran gives its length and width."""

    _fields_ = (("data", ADDRESS), ("length", INTEGER), ("width", INTEGER))

    @property
    def is_given(self) -> bool:
        return bool(self.data or self.width)

    @property
    def is_single(self) -> bool:
        return bool(self.width == ctypes.sizeof(ctypes.c_float))

    def seen(self, name: str, size: int) -> Vector:
        """The caller's own, which must have `size` entries."""
        if self.width and self.length != size:
            raise ValueError(f"{name} has {self.length} entries, and should have {size}")
        if size and not self.data:
            raise ValueError(f"{name} is null")
        return view(self.data, size, ctypes.c_float if self.is_single else ctypes.c_double)

    def copied(self, name: str, size: int) -> Vector | None:
        """None if it is null, unless it is an empty slice."""
        return self.seen(name, size).astype(float) if self.is_given or not size else None


class Callback(ctypes.Structure):
    """The Callback of library/library.h."""

    _fields_ = (("adapter", ADDRESS), ("function", ADDRESS), ("context", ADDRESS))


class HostFunction:
    """A callback, called in the host's floating-point environment and without the GIL."""

    def __init__(self, callback: Callback, as_host: int) -> None:
        self._callback = Callback.from_buffer_copy(callback)
        self._as_host = AS_HOST(as_host)

    def __call__(self, first: Vector, second: Vector) -> int:
        """Both are contiguous doubles."""
        own = ctypes.addressof(self._callback)
        return int(
            self._as_host(own, first.ctypes.data, first.size, second.ctypes.data, second.size)
        )

    def write(self, line: str) -> None:
        data = line.encode(errors="replace")
        self._as_host(ctypes.addressof(self._callback), data, len(data), None, 0)


class Lines(io.StringIO):
    """A stream that hands on whole lines."""

    def __init__(self, take: Callable[[str], None]) -> None:
        super().__init__()
        self._take = take
        self._begun = ""

    def write(self, text: str) -> int:
        *lines, self._begun = (self._begun + text).split("\n")
        for line in lines:
            self._take(line)
        return len(text)
