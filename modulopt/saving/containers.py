"""The class of a container, and the constants in one of JAX's, as a save holds them."""

from collections import namedtuple
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import frozen

from modulopt.layouts.containers import (
    Container,
    OwnMapping,
    Registered,
    is_jax_array,
    is_registered,
    mapping_like,
)
from modulopt.saving import names
from modulopt.saving.labels import label, label_from

_KINDS: dict[str, type] = {kind.__name__: kind for kind in (dict, list, tuple, type(None))}


@frozen
class _Place:
    """Stands for a part, so that an instance shows which of its attributes holds it."""

    index: int


def describe(container: Container, keys: list[Any], name: str) -> dict[str, Any]:
    kind = container.kind
    tree: dict[str, Any] = {"kind": kind.__name__}
    if isinstance(container, OwnMapping):
        factory = container.factory and names.of_global(container.factory)
        return tree | {"mapping": names.of_class(kind), "factory": factory}
    if isinstance(container, Registered):
        return tree | {"registered": names.of_class(kind), **_static(container, keys, name)}
    return tree | ({"named_tuple": names.of_class(kind)} if hasattr(kind, "_fields") else {})


def _static(container: Registered, keys: list[Any], name: str) -> dict[str, Any]:
    """An instance's attributes; or if one is not plain, as in Flax, what its class gives JAX."""
    instance = container.filled({key: _Place(index) for index, key in enumerate(keys)})
    try:
        return {
            "attributes": {k: constant(v, f"{name}.{k}") for k, v in _attributes(instance).items()}
        }
    except TypeError:
        with suppress(TypeError):
            return {"auxiliary": constant(container.auxiliary, name)}
        raise


def _attributes(instance: Any) -> dict[str, Any]:
    state = object.__getstate__(instance)
    in_dict, in_slots = state if isinstance(state, tuple) else (state, None)
    return {**(in_dict or {}), **(in_slots or {})}


def rebuild(tree: dict[str, Any], keys: list[Any]) -> Container:
    """A named tuple's class is made anew if the program lacks it, and a mapping is then a dict."""
    if "registered" in tree:
        return _registered(tree, len(keys))
    if "mapping" in tree:
        kind = next((k for k in names.classes(tree["mapping"]) if issubclass(k, Mapping)), dict)
        return mapping_like(kind, keys, names.global_or_none(tree["factory"]))
    name = tree.get("kind", "dict")
    if name in _KINDS and "named_tuple" not in tree:
        return Container(_KINDS[name])
    known = names.classes(tree["named_tuple"], tuple) if "named_tuple" in tree else ()
    kind = next((k for k in known if getattr(k, "_fields", None) == tuple(keys)), None)
    return Container(kind or namedtuple(name, keys, rename=True))


def _registered(tree: dict[str, Any], count: int) -> Registered:
    if (kind := next(names.classes(tree["registered"]), None)) is None:
        raise names.absent(tree["registered"])
    if "auxiliary" in tree:
        return Registered.of_class(kind, constant_from(tree["auxiliary"]), count)
    instance = object.__new__(kind)
    for key, value in tree["attributes"].items():
        object.__setattr__(instance, key, constant_from(value))
    if not is_registered(instance):
        raise ValueError(f"the saved x holds a {kind.__name__}: register it with JAX again")
    return Registered(instance)


def constant(value: Any, name: str) -> tuple[Any, ...]:
    """As a label, or else by the name that it has in some module."""
    if isinstance(value, _Place):
        return "place", value.index
    if type(value) in (list, tuple):
        return "items", type(value)(constant(item, name) for item in value)
    if type(value) is dict:
        return "entries", [constant(item, name) for item in value.items()]
    try:
        return label(np.asarray(value) if is_jax_array(value) else value, name)
    except TypeError:
        if found := names.of_global(value):
            return "global", found
    raise TypeError(
        f"cannot save {name}, which is {value!r:.60}: a save holds no code, and can refer only to "
        "what has a name at the top of a module"
    )


def constant_from(saved: tuple[Any, ...]) -> Any:
    match saved:
        case "place", index:
            return _Place(index)
        case "items", items:
            return type(items)(map(constant_from, items))
        case "entries", items:
            return dict(map(constant_from, items))
        case "global", name:
            if (found := names.global_or_none(name)) is None:
                raise names.absent(name)
            return found
    return label_from(saved)
