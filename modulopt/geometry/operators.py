"""A symmetric operator that a user can apply: a function, a matrix or a LinearOperator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.geometry import _factors
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.layouts.forms import layout_of


def checked_operator(value: Any, name: str) -> Any:
    """`value`, or a private copy if it is a matrix."""
    if callable(value):
        return value
    matrix = _factors.square_matrix(value, name)
    _factors.require_symmetric(matrix, name)
    return matrix


def require_fit(operator: Any, space: Space, name: str) -> None:
    if _is_matrix(operator) and tuple(operator.shape) != (space.size, space.size):
        raise ValueError(
            f"{name} has shape {operator.shape}, but x has {space.size} unknowns"
            + space.layout.counting()
        )


def _is_matrix(operator: Any) -> bool:
    return hasattr(operator, "shape") and hasattr(operator, "__matmul__")


def applied(operator: Any, space: Space, v: Vector, name: str) -> Vector:
    """A matrix acts on the flat unknowns. A function gets the form of x, with 0 where masked."""
    if _is_matrix(operator):
        product = Layout(v.shape).flatten(operator @ v, f"the product with {name}", space.dtype)
    else:
        product = space.flatten(
            operator(space.layout.vector(v.copy(), 0.0)), f"what {name} returned"
        )
    if not np.isfinite(product).all():
        raise ValueError(f"{name} gave a product that is not finite")
    return product


def checked_map(value: Any, name: str) -> Callable[[Any], Any]:
    """A linear map to another space. A matrix acts on the unknowns, flattened and end to end."""
    if _is_matrix(value):
        return partial(_on_unknowns, value, name)
    if not callable(value):
        raise TypeError(f"{name} must be a function or a matrix, not {value!r:.60}")
    return value  # type: ignore[no-any-return]


def _on_unknowns(matrix: Any, name: str, v: Any) -> Vector:
    flat = layout_of(v, name).flatten(v, name, float)
    if matrix.shape[1:] != flat.shape:
        raise ValueError(f"{name} has shape {matrix.shape}, but x had {flat.size} unknowns")
    return np.asarray(matrix @ flat).ravel()
