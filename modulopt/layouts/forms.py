"""From a user's point to its layout, and from one layout to another with the same names."""

import enum
import sys
from collections.abc import Mapping
from numbers import Number
from typing import Any

import attrs
import numpy as np

from modulopt._arrays import NUMBERS, Vector, is_masked, numeric_array
from modulopt._warnings import warn
from modulopt.layouts import labels
from modulopt.layouts.arrays import Field, Layout
from modulopt.layouts.containers import (
    Container,
    container_of,
    is_jax_array,
    is_named_tuple,
    is_registered,
    parts_of,
)
from modulopt.layouts.trees import DEEPEST, Constant, Fields, PythonFloat, leaves_of
from modulopt.layouts.xarrays import dataset_labels_only

_MOST_AXES = 64  # of an array of NumPy's


class _Lists(enum.Enum):
    """Which lists and tuples are read as one array."""

    ALL = enum.auto()  # x itself, or the entries of a flat dict, if NumPy can read them all so
    OF_NUMBERS = enum.auto()  # in any other tree
    NONE = enum.auto()  # within a class of JAX's


def layout_of(x: Any, name: str) -> Layout:
    """The form of a user's point."""
    stacks = all(map(_is_array_like, x.values() if isinstance(x, Mapping) else [x]))
    lists = _Lists.ALL if stacks else _Lists.OF_NUMBERS
    if x is None or _is_leaf(x, lists):
        field = _leaf(x, name, alone=True)
        bare = field.axes is None and not field.is_complex and not is_masked(x)
        return Layout(field.shape) if bare else field
    if not (tree := _branch(x, name, lists, depth=0)).spans:
        raise ValueError(f"{name} has no field")
    return tree


def _is_array_like(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return not (value is None or isinstance(value, Mapping) or is_registered(value))
    try:
        return not any(map(is_masked, value)) and np.asarray(value).dtype.kind in NUMBERS
    except (ValueError, TypeError, RuntimeError):
        return False


def _is_leaf(value: Any, lists: _Lists) -> bool:
    if not isinstance(value, list | tuple):
        return not (isinstance(value, Mapping) or is_registered(value))
    if lists is _Lists.ALL:
        return not _is_meant_as_tree(value)
    return lists is _Lists.OF_NUMBERS and _is_numbers(value, _MOST_AXES) and _is_array_like(value)


def _is_meant_as_tree(items: Any) -> bool:
    """Whether it has names, or holds arrays of JAX's, which never stacks them."""
    return is_named_tuple(items) or any(
        _is_meant_as_tree(item)
        if isinstance(item, list | tuple)
        else is_jax_array(item) and item.ndim
        for item in items
        if type(item) is not float
    )


def _is_numbers(value: Any, axes: int) -> bool:
    if axes and isinstance(value, list | tuple) and not is_named_tuple(value):
        return bool(value) and all(_is_numbers(item, axes - 1) for item in value)
    return isinstance(value, Number)


def _branch(value: Any, name: str, lists: _Lists, depth: int) -> Layout:
    if value is None:
        return Fields({}, container=Container(type(None)))
    is_empty_tuple = type(value) is tuple and not value
    if _is_leaf(value, lists) and not is_empty_tuple:
        return _leaf_in_class(value, name) if lists is _Lists.NONE else _leaf(value, name)
    if depth >= DEEPEST:
        raise ValueError(f"{name:.40}… is nested more than {DEEPEST} deep, or contains itself")
    if is_registered(value):
        lists = _Lists.NONE
    elif lists is _Lists.ALL and not isinstance(value, Mapping):
        lists = _Lists.OF_NUMBERS
    template = dataset_labels_only(value, name) if labels.is_dataset(value) else None
    parts = parts_of(value)
    assert parts is not None
    fields = {key: _branch(parts[key], f"{name}[{key!r}]", lists, depth + 1) for key in parts}
    return Fields(fields, template, container_of(value) if template is None else None)


def _leaf(value: Any, name: str, alone: bool = False) -> Field:
    if not hasattr(value, "__array__") and np.asarray(value).dtype.kind == "O":
        raise TypeError(
            f"{name} must hold real numbers, in arrays, mappings, lists, tuples or classes that "
            f"are registered with JAX, but is a {type(value).__name__}. Pass a dict of its arrays"
        )
    return Field.of(value, name, alone)


def _leaf_in_class(value: Any, name: str) -> Layout:
    """Only what JAX can differentiate is an unknown."""
    if type(value) is float:
        return PythonFloat()
    try:
        is_inexact = numeric_array(value, name).dtype.kind in "fc"
    except TypeError:
        is_inexact = False
    return Field.of(value, name) if is_inexact else Constant(value)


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
