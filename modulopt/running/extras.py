"""The third value that a simulator may return, as a save and a history see it."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from modulopt._arrays import numeric_array, real_array
from modulopt.layouts.trees import DEEPEST, leaves_of


def savable(extras: dict[int, Any]) -> dict[int, Any]:
    """Those that are plain data, with other libraries' arrays as NumPy's."""
    kept = {}
    for simulation, extra in extras.items():
        with suppress(Exception):  # no extra, whatever it is, may cost the save
            kept[simulation] = _plain(extra, ())
    return kept


def _plain(value: Any, above: tuple[int, ...]) -> Any:
    if value is None or type(value) in (bool, float, complex) or isinstance(value, str):
        return value
    if type(value) is int:
        return int(str(value))  # which refuses more digits than JSON is allowed
    if id(value) in above or len(above) > DEEPEST:
        raise ValueError
    above = *above, id(value)
    if type(value) in (list, tuple):
        return type(value)([_plain(item, above) for item in value])
    if type(value) is dict:
        return {_plain(key, above): _plain(item, above) for key, item in value.items()}
    trimmed = isinstance(value, Mapping) or any(hasattr(value, a) for a in ("mask", "dims"))
    if trimmed or not hasattr(value, "__array__"):
        raise TypeError
    array = numeric_array(value, "extra")
    return array[()] if isinstance(value, np.generic) else array


def scalars(extra: Any) -> dict[str, float]:
    """The real numbers in it, by their paths. One on its own is called "extra"."""
    found = {}
    for path, leaf in leaves_of(extra):
        if isinstance(leaf, Real) or getattr(leaf, "shape", None) == ():
            with suppress(TypeError, ValueError):
                found[path or "extra"] = float(real_array(leaf, path))
    return found
