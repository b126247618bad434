"""The rows and the limits of a constraint, in the forms in which users give them."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from modulopt._arrays import Matrix, Vector, first_index, real_array
from modulopt.layouts.arrays import Layout
from modulopt.layouts.trees import Fields


def read_limits(
    lower: Any, upper: Any, name: str, count: int | None = None
) -> tuple[Vector, Vector]:
    """For `count` rows. If that is not known, both have one entry or both have one for each."""
    low = _side(lower, f"the lower limit of {name}", -np.inf, count)
    high = _side(upper, f"the upper limit of {name}", np.inf, count)
    if low.size != high.size and 1 not in (low.size, high.size):
        raise ValueError(f"{name} has {low.size} lower limits, but {high.size} upper ones")
    low, high = (side.copy() for side in np.broadcast_arrays(low, high))
    if (row := first_index((low > high) | (low == np.inf) | (high == -np.inf))) is not None:
        fault = "are crossed" if low[row] > high[row] else "leave no finite value"
        raise ValueError(f"the limits of {name} {fault} in row {row}: [{low[row]}, {high[row]}]")
    return low, high


def _side(given: Any, name: str, default: float, count: int | None) -> Vector:
    if isinstance(given, list | tuple):
        given = [default if limit is None else limit for limit in given]
    limits = real_array(default if given is None else given, name).astype(float).ravel()
    if count is not None and limits.size not in (1, count):
        raise ValueError(f"{name} has {limits.size} entries, but A has {count} rows")
    if (row := first_index(np.isnan(limits))) is not None:
        raise ValueError(f"{name} is NaN in row {row}; write None or ±inf where there is no limit")
    return limits if count is None else np.broadcast_to(limits, count)


def is_sparse(matrix: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(matrix))


def read_matrix(given: Any, name: str, layout: Layout) -> Matrix:
    """As a dense one, which may be the caller's own. What can be read as one row is one."""
    if is_sparse(given):
        given = given.toarray()
    try:
        return _row(given, name, layout)[None]
    except (TypeError, ValueError):
        if (several := _taken_apart(given)) is None:
            raise
    rows = [_row(row, f"row {k} of {name}", layout) for k, row in enumerate(several)]
    return np.reshape(rows, (len(rows), layout.size))


def _taken_apart(given: Any) -> list[Any] | None:
    """The items along the first axis, of a sequence or of each field; None if they are numbers."""
    if isinstance(given, Mapping):
        fields = [_taken_apart(field) or [] for field in given.values()]
        if len({len(items) for items in fields}) != 1 or not fields[0]:
            return None
        return [dict(zip(given, row, strict=True)) for row in zip(*fields, strict=True)]
    if not isinstance(given, list | tuple) and np.ndim(given) < 2:
        return None
    items = getattr(given, "iloc", given)
    rows = [items[k] for k in range(len(given))]
    return None if rows and all(map(np.isscalar, rows)) else rows


def _row(given: Any, name: str, layout: Layout) -> Vector:
    is_flat = type(given) is np.ndarray and given.shape == (layout.size,)
    return _of_field(given, name, Layout(given.shape) if is_flat else layout)


def _of_field(given: Any, name: str, layout: Layout) -> Vector:
    if not isinstance(layout, Fields):
        return layout.flatten(given, name, float)
    parts = layout.some_children(given, name)
    return layout.joined(
        lambda key, field: (
            np.zeros(field.size)
            if parts.get(key) is None
            else _of_field(parts[key], f"{name}[{key!r}]", field)
        )
    )
