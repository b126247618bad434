"""The caller's arrays, seen from Python."""

import ctypes
from typing import Any

import numpy as np

from modulopt._arrays import Vector


def view(address: int | None, size: int, kind: Any = ctypes.c_double) -> Vector:
    """The caller's own array."""
    if size <= 0:
        return np.zeros(0, kind)
    if not address:
        raise ValueError("an array is null")
    return np.frombuffer((kind * size).from_address(address), kind)
