"""The third value that a simulator may return, as a save and a history see it."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from modulopt._arrays import real_array
from modulopt.layouts.trees import leaves_of


def savable(extras: dict[int, Any]) -> dict[int, Any]:
    """Those that are plain data, with other libraries' arrays as NumPy's."""
    kept = {}
    for simulation, extra in extras.items():
        with suppress(TypeError, ValueError):
            kept[simulation] = _plain(extra)
    return kept


def _plain(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if type(value) is dict:
        return {_plain(key): _plain(item) for key, item in value.items()}
    trimmed = isinstance(value, Mapping) or any(hasattr(value, a) for a in ("mask", "dims"))
    if trimmed or not hasattr(value, "__array__"):
        raise TypeError
    return value if isinstance(value, np.floating | np.integer) else real_array(value, "extra")


def scalars(extra: Any) -> dict[str, float]:
    """The real numbers in it, by their paths. One on its own is called "extra"."""
    found = {}
    for path, leaf in leaves_of(extra):
        if isinstance(leaf, Real) or getattr(leaf, "shape", None) == ():
            with suppress(TypeError, ValueError):
                found[path or "extra"] = float(real_array(leaf, path))
    return found
