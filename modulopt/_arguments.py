"""Fields for attrs classes. Each refuses a wrong argument by its name.

A field whose default is None also takes None.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import DTypeLike


def _field(default: Any, convert: Callable[[Any, str], Any], optional: bool = False) -> Any:
    def named(value: Any, field: "attrs.Attribute[Any]") -> Any:
        if value is None and (optional or default is None):
            return None
        return convert(value, field.name)

    return attrs.field(default=default, converter=attrs.Converter(named, takes_field=True))


def _number(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def real(
    default: float | None,
    low: float = -math.inf,
    high: float = math.inf,
    closed: bool = False,
    optional: bool = False,
) -> Any:
    """A float strictly between `low` and `high`; `closed` admits `low` too."""

    def convert(value: Any, name: str) -> float:
        number = _number(value, name)
        if not (low < number < high or (closed and number == low)):
            bracket = "[" if closed else "("
            raise ValueError(f"{name} must lie in {bracket}{low:g}, {high:g}), but is {value}")
        return number

    return _field(default, convert, optional)


def count(default: int | None, least: int, optional: bool = False) -> Any:
    """A Python integer, which no product of sizes can overflow."""

    def convert(value: Any, name: str) -> int:
        if not _number(value, name).is_integer():
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        if value < least:
            raise ValueError(f"{name} must be at least {least}, but is {value}")
        return int(value)

    return _field(default, convert, optional)


def flag(default: bool) -> Any:
    """True or False."""

    def convert(value: Any, name: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return bool(value)

    return _field(default, convert)


def choice(default: str, *others: str) -> Any:
    """One of a few words."""

    def convert(value: Any, name: str) -> str:
        if not isinstance(value, str) or value not in (default, *others):
            raise ValueError(f"{name} must be one of {(default, *others)}, not {value!r}")
        return value

    return _field(default, convert)


def part(default: object, base: type, reason: str = "", by_size: str = "") -> Any:
    """An instance of `base`. `reason` explains why parts of other families will not do.

    `by_size` names the class that a user who gives a number must have meant.
    """

    def convert(value: Any, name: str) -> Any:
        if isinstance(value, type) and issubclass(value, base):
            raise TypeError(f"{name} takes an instance: write {value.__name__}(...)")
        if not isinstance(value, base):
            problem = f"{name} must be a modulopt.{base.__name__}, not {type(value).__name__}"
            if by_size and isinstance(value, numbers.Integral):
                problem += f": write {by_size}({value})"
            raise TypeError(f"{problem}: {reason}" if reason else problem)
        return value

    return _field(default, convert)


def precision(value: DTypeLike) -> np.dtype[Any]:
    """Convert to the dtype float32 or float64."""
    problem = ValueError(f"dtype must be float32 or float64, not {value!r}")
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        raise problem from None
    if dtype not in (np.float32, np.float64):
        raise problem
    return dtype


class Adaptive:
    """Marks a default that a run adapts to its problem. It still reads as its nominal number."""

    def __repr__(self) -> str:
        return f"<adaptive, from {super().__repr__()}>"


class AdaptiveReal(Adaptive, float):
    __str__ = float.__repr__


class AdaptiveCount(Adaptive, int):
    __str__ = int.__repr__


def adaptive(default: Adaptive, given: Any) -> Any:
    """A field like `given`, which keeps the mark on its default and takes None for it."""

    def convert(value: Any, field: "attrs.Attribute[Any]") -> Any:
        if value is None or isinstance(value, Adaptive):
            return default
        return given.converter.converter(value, field)

    return attrs.field(
        default=default,
        converter=attrs.Converter(convert, takes_field=True),
        eq=lambda value: (isinstance(value, Adaptive), value),
    )
