"""Lets a user's subclass have an ordinary ``__init__``, and keeps stale short cuts from it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

import attrs


class Subclassable:
    """A subclass with an ``__init__`` of its own may set attributes, and its copies keep them.

    It is thawed at its first instance, by when a decorator of attrs would have taken it over.
    """

    __slots__ = ()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        if cls.__init__ is object.__init__ and (arguments or keywords):
            raise TypeError(f"{cls.__name__}() takes no arguments")
        part = super().__new__(cls)
        if _has_plain_init(cls):
            _thaw(cls)
            for field in attrs.fields(cls):  # type: ignore[arg-type]
                # It may never call its parent's.
                if field.default is not attrs.NOTHING and not hasattr(field.default, "factory"):
                    object.__setattr__(part, field.name, field.default)
        return part


def _has_plain_init(cls: type) -> bool:
    """Whether `cls` descends from an attrs class, but is built by a class that is not one."""
    if "__attrs_attrs__" in vars(cls) or not attrs.has(cls):
        return False
    builder = next(base for base in cls.__mro__ if "__init__" in vars(base))
    return "__attrs_attrs__" not in vars(builder)


def _thaw(cls: type) -> None:
    """Replace the methods that attrs wrote, which know only of its fields."""
    ordinary = {
        "__setattr__": object.__setattr__,
        "__delattr__": object.__delattr__,
        "__getstate__": _state,
        "__setstate__": _restore,
        "__eq__": _same,
        "__ne__": object.__ne__,
    }
    for name, method in ordinary.items():
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if "__attrs_attrs__" in vars(owner):
            setattr(cls, name, method)


def _state(part: Any) -> dict[str, Any]:
    names = (field.name for field in attrs.fields(type(part)))
    stated = {name: getattr(part, name) for name in names if hasattr(part, name)}
    return stated | getattr(part, "__dict__", {})


def _restore(part: Any, state: dict[str, Any]) -> None:
    for name, value in state.items():
        object.__setattr__(part, name, value)


def _same(part: Any, other: Any) -> bool:
    with suppress(ValueError):  # from two arrays, which are not the same object
        return type(part) is type(other) and _state(part) == _state(other)
    return False


def forget_short_cuts(cls: type, base: type, sources: Iterable[str], known: Iterable[str]) -> None:
    """Give `cls` the `base`'s version of each `known` name that was written for other `sources`.

    That is so if the name comes from a parent whose source is overridden, by `cls` or by a mixin.
    """
    place = cls.__mro__.index
    source = min((_owner(cls, name) for name in sources), key=place)
    overridden = [p for p in cls.__bases__ if issubclass(p, base) and source not in p.__mro__]
    for name in known:
        owner = _owner(cls, name)
        if place(source) < place(owner) and any(owner in p.__mro__ for p in overridden):
            setattr(cls, name, vars(base)[name])


def _owner(cls: type, name: str) -> type:
    return next(owner for owner in cls.__mro__ if name in vars(owner))
