"""Stand-ins for what Fortran gives a subroutine: arrays by reference, units and saved state."""

import sys
import weakref
from typing import Any, Generic, TextIO, TypeAlias, TypeVar

import numpy as np

from modulopt._arrays import Vector

Unit: TypeAlias = int | TextIO
T = TypeVar("T")


def in_place(array: Any, name: str, length: int, *dtypes: type) -> Vector:
    """The first `length` entries of an array that is to be changed in place."""
    dtypes = dtypes or (np.float64,)
    if not (
        isinstance(array, np.ndarray)
        and array.ndim == 1
        and array.flags.writeable
        and any(np.issubdtype(array.dtype, dtype) for dtype in dtypes)
    ):
        kinds = " or ".join(dtype.__name__ for dtype in dtypes)
        raise TypeError(f"{name} is changed in place, so it must be a 1-D NumPy array of {kinds}")
    if array.size < length:
        raise ValueError(f"{name} must have at least {length} entries, but has {array.size}")
    return array[:length]


def write(unit: Unit, text: str) -> None:
    """Write a line. Unit 6 is standard output, 0 standard error, and another N the file fort.N."""
    if not isinstance(unit, int | np.integer):
        print(text, file=unit)
    elif unit in (0, 6):
        print(text, file=sys.stdout if unit else sys.stderr)
    else:
        with open(f"fort.{unit}", "a", encoding="utf-8") as file:
            print(text, file=file)


class Attached(Generic[T]):
    """Objects that last as long as the workspace of their call loop, and no longer.

    As in Fortran, a workspace is known by its address: each call may pass a new slice of it.
    """

    def __init__(self) -> None:
        self._entries: dict[int, tuple[T, weakref.ref[Any]]] = {}

    def put(self, array: Vector, value: T) -> None:
        key, owner = array.ctypes.data, array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        self._entries[key] = value, weakref.ref(owner, lambda _: self._entries.pop(key, None))

    def get(self, array: Vector) -> T | None:
        entry = self._entries.get(array.ctypes.data)
        return None if entry is None else entry[0]

    def drop(self, array: Vector) -> None:
        self._entries.pop(array.ctypes.data, None)
