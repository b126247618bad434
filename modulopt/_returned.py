"""Checks of what a part's method has returned. An error names the class and the method."""

import math
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from modulopt._arrays import Vector, real_array


def _name(part: object, method: str) -> str:
    return f"{type(part).__name__}.{method}"


def returned_vector(value: Any, size: int, part: object, method: str) -> Vector:
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype.kind == "f":
        return value
    wanted = f"{_name(part, method)} must return a flat array of {size} real numbers"
    try:
        array = real_array(value, "it")
    except (TypeError, ValueError):
        raise TypeError(f"{wanted}, but returned {value!r:.60}") from None
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{wanted}, but returned one of shape {array.shape}")
    return array.reshape(size)


def returned_number(value: Any, part: object, method: str) -> float:
    if isinstance(value, float):
        return float(value)
    try:
        return float(value) if isinstance(value, Real) else float(real_array(value, "it").item())
    except (TypeError, ValueError):
        raise TypeError(
            f"{_name(part, method)} must return one real number, but returned {value!r:.60}"
        ) from None


def returned_step(value: Any, part: object, method: str, other: str = "") -> float:
    """`other` words what else a search may answer."""
    if type(value) is float and 0 < value < math.inf:
        return value
    with suppress(TypeError):
        step = math.nan if isinstance(value, bool) else returned_number(value, part, method)
        if 0 < step < math.inf:
            return step
    raise ValueError(
        f"line_search must return a positive step{other}, but {_name(part, method)} returned "
        f"{value!r:.60}"
    )
