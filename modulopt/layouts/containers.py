"""The containers of a tree: how each is taken apart, and put together again in its own type."""

import sys
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np

from modulopt.layouts.labels import axes_of, is_dataset

Parts = dict[Any, Any]


class Container:
    """A dict, a list, a tuple or a named tuple. None, as in JAX, is a container of nothing."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind

    def filled(self, parts: Parts) -> Any:
        if issubclass(self.kind, list | tuple):
            return getattr(self.kind, "_make", self.kind)(parts.values())
        return parts if self.kind is dict else None


class OwnMapping(Container):
    """Another mapping than a dict. `factory` is a defaultdict's."""

    def __init__(self, kind: Any, factory: Any = None, by_keyword: bool = False) -> None:
        super().__init__(kind)
        self.factory = factory
        self._by_keyword = by_keyword

    def filled(self, parts: Parts) -> Any:
        if issubclass(self.kind, defaultdict):
            return self.kind(self.factory, parts)
        return self.kind(**parts) if self._by_keyword else self.kind(parts)


def mapping_like(kind: Any, keys: list[Any], factory: Any = None) -> Container:
    """A dict stands in for a class that cannot be made from its items, such as an open file."""
    probe = {key: np.zeros(1) for key in keys}
    for by_keyword in () if kind is dict else (False, True):
        container = OwnMapping(kind, factory, by_keyword)
        with suppress(Exception):  # the user's constructor may object in any way
            made = container.filled(dict(probe))
            if len(made) == len(keys) and all(made[key] is probe[key] for key in keys):
                return container
    return Container(dict)


class Registered(Container):
    """A class that JAX can take apart, such as an Equinox module."""

    def __init__(self, instance: Any) -> None:
        super().__init__(type(instance))
        self._structure = _one_level(instance)[1]

    @classmethod
    def of_class(cls, kind: type, auxiliary: Any, count: int) -> Self:
        """From what `auxiliary` gave, and the number of parts."""
        trees = sys.modules["jax"].tree_util
        leaves = [trees.tree_structure(0)] * count
        structure = trees.PyTreeDef.from_node_data_and_children(
            trees.default_registry, (kind, auxiliary), leaves
        )
        return cls(structure.unflatten(range(count)))

    @property
    def auxiliary(self) -> Any:
        """What the class gives JAX beside its parts."""
        return self._structure.node_data()[1]

    def filled(self, parts: Parts) -> Any:
        return self._structure.unflatten(parts.values())


def is_registered(value: Any) -> bool:
    """Only a program that has imported JAX can have such a class."""
    if value is None or isinstance(value, np.ndarray | Mapping | list | tuple):
        return False
    jax = sys.modules.get("jax")
    return jax is not None and not jax.tree_util.all_leaves([value]) and axes_of(value) is None


def is_jax_array(value: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def _one_level(instance: Any) -> tuple[Parts, Any]:
    flatten = sys.modules["jax"].tree_util.tree_flatten_with_path
    children, structure = flatten(instance, is_leaf=lambda node: node is not instance)
    return {_key(entry): child for (entry,), child in children}, structure


def _key(entry: Any) -> Any:
    """An attribute's name, a dict's key or a position."""
    return next(getattr(entry, kind) for kind in ("name", "key", "idx") if hasattr(entry, kind))


def is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """The parts of a container that names them. None for anything else."""
    if isinstance(value, Mapping):
        return _as_held(value)
    if is_named_tuple(value):
        return dict(zip(value._fields, value, strict=True))
    return _one_level(value)[0] if is_registered(value) else None


def _as_held(mapping: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Flax's mappings hold plain dicts, as JAX sees them, but wrap those that they hand out."""
    jax = None if isinstance(mapping, dict) else sys.modules.get("jax")
    if jax is None or is_dataset(mapping) or jax.tree_util.all_leaves([mapping]):
        return mapping
    held = _one_level(mapping)[0]
    return {key: held[key] for key in mapping} if held.keys() == set(mapping) else mapping


def parts_of(value: Any) -> Mapping[Any, Any] | None:
    """The same, or else the items of a list or a tuple by their positions."""
    named = by_name(value)
    return dict(enumerate(value)) if named is None and isinstance(value, list | tuple) else named


def container_of(value: Any) -> Container:
    if isinstance(value, Mapping):
        factory = value.default_factory if isinstance(value, defaultdict) else None
        return mapping_like(type(value), list(value), factory)
    if is_named_tuple(value):
        return Container(type(value))
    if isinstance(value, list | tuple):
        return Container(list if isinstance(value, list) else tuple)
    return Registered(value)
