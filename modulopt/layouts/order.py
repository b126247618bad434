"""The order of the unknowns in a flat vector, where two things may disagree on it."""

import sys
from typing import Any

import attrs
import numpy as np

from modulopt._arrays import Vector
from modulopt._warnings import warn
from modulopt.layouts import labels
from modulopt.layouts.arrays import Layout
from modulopt.layouts.containers import is_jax_array, parts_of
from modulopt.layouts.trees import Fields, leaves_of


def reordering(source: Layout, target: Layout, name: str) -> Vector | None:
    """Where each unknown of `target` is in `source`, by their names and labels.

    None if nothing has to move, or if the two do not have the same unknowns.
    """
    if not isinstance(target, Fields):
        if source.shape == target.shape:
            labels.require_order(source.axes, target.axes, name)
        return None
    if source.size != target.size:
        return None
    places = np.arange(1.0, source.size + 1)  # a masked cell gives 0 or NaN
    try:
        found = target.flatten(source.vector(places), name, float)
    except (TypeError, ValueError):
        return None
    if np.array_equal(found, places) and source.signature() == target.signature():
        return None
    return found.astype(np.intp) - 1 if np.array_equal(np.sort(found), places) else None


def warn_of_jax_order(x0: Any, *parts: Any) -> None:
    """A flat diagonal or matrix that JAX has put together has the fields in another order."""
    if "jax" not in sys.modules or parts_of(x0) is None:
        return
    leaves = [leaf for _, leaf in leaves_of(x0) if is_jax_array(leaf)]
    if not (leaves and any(map(_holds_flat_array, parts))):
        return
    try:
        theirs = list(filter(is_jax_array, sys.modules["jax"].tree.leaves(x0)))
    except (TypeError, ValueError):  # it cannot sort the keys
        return
    if any(ours is not their for ours, their in zip(leaves, theirs, strict=False)):
        warn(
            "a flat diagonal or matrix takes the fields in the order in which x0 lists them, but "
            "JAX's ravel_pytree sorts the keys of a dict. To make the two agree, sort x0's keys, "
            "as jax.tree.map(lambda leaf: leaf, x0) does"
        )


def _holds_flat_array(part: Any) -> bool:
    fields = attrs.fields_dict(type(part)) if attrs.has(type(part)) else ()
    return any(getattr(getattr(part, name, None), "shape", ()) for name in fields)
