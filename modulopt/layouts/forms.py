"""From a user's point to its layout."""

import enum
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from modulopt._arrays import NUMBERS, is_masked, numeric_array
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
from modulopt.layouts.trees import DEEPEST, Constant, Fields, PythonFloat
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
    if not isinstance(items, list | tuple):
        return is_jax_array(items) and items.ndim > 0
    others = (item for item in items if type(item) is not float)
    return is_named_tuple(items) or any(map(_is_meant_as_tree, others))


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
