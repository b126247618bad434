"""The scalars of an event or a result, as strict JSON can hold them."""

import enum
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import attrs
import numpy as np

from modulopt.layouts.containers import by_name, is_named_tuple
from modulopt.running import extras
from modulopt.running.result import VECTORS

_NEVER_SCALARS = *VECTORS, "diagonal", "inverse_hessian", "cut_pool"


def scalars_of(record: Any) -> dict[str, Any]:
    return {name: _strict(value) for name, value in _found(record)}


def _found(record: Any) -> Iterator[tuple[str, Any]]:
    for name in attrs.fields_dict(type(record)):
        value = getattr(record, name)
        if name == "extra":
            yield from extras.scalars({name: value}).items()
        elif is_named_tuple(value):
            parts = by_name(value) or {}
            yield from ((f"{name}.{key}", part) for key, part in parts.items())
        elif name not in _NEVER_SCALARS and isinstance(
            value, Real | np.bool_ | str | enum.Enum | None
        ):
            yield name, value


def _strict(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
