"""From a user's point and scale to a space and a flat vector."""

from collections.abc import Callable
from typing import Any

import numpy as np

from modulopt._arrays import Vector, first_index
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.layouts.forms import layout_of


def _checked_scale(scale: Any, layout: Layout) -> Vector:
    scales = np.broadcast_to(layout.entries(scale, "scale", 1.0), layout.size)
    if (index := first_index(~((scales > 1e-100) & (scales < 1e100)))) is not None:
        raise ValueError(
            f"scale must be positive, from 1e-100 to 1e100, but is {scales[index]} at "
            f"{layout.locate(index)}. To fix a variable, give it equal bounds"
        )
    return scales


def make_space(
    x: Any, name: str, build: Callable[..., Space], scale: Any = None
) -> tuple[Space, Vector]:
    """The space of a user's point, and a flat copy of the point. Under MPI this is collective.

    `build` takes `Space`'s arguments shape, form and scales.
    """
    layout = layout_of(x, name)
    scales = None if scale is None else _checked_scale(scale, layout)
    space: Space = build(
        shape=layout.shape if layout.is_plain else (layout.size,), form=layout, scales=scales
    )
    try:
        space.metric.check_size(space.size)
    except ValueError as error:
        raise ValueError(f"{error}{layout.counting()}") from None
    with np.errstate(over="ignore"):
        flat = layout.flatten(x, name, space.dtype).copy()
    if (index := first_index(~np.isfinite(flat))) is not None:
        where = layout.locate(index)
        hint = "; to leave a cell out, use numpy.ma or a Dataset" if np.isnan(flat[index]) else ""
        raise ValueError(f"{name} must be finite, but its entry at {where} is {flat[index]}{hint}")
    if not space.any(space.size > 0):
        raise ValueError(f"{name} is empty" + ("" if space.is_plain else ", or wholly masked"))
    return space, flat
