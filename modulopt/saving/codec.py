"""Trees of records, lists, scalars and arrays, to JSON and back. No code is ever loaded.

Each of modulopt's own classes is saved under a stated name and keys: a `Record`. A key that a later
release adds needs a default, which older files then get. A user's class goes by its own names.
"""

import dataclasses
import enum
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import attrs
import numpy as np

from modulopt._arrays import NUMBERS, Vector


def _fields(kind: type) -> list[str] | None:
    """The field names of a record class; None for any other class."""
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    names = getattr(kind, "_fields", None)
    return None if names is None else list(names)


def classes_in(value: Any) -> list[type]:
    """The record and enum classes that occur in a tree."""
    if isinstance(value, enum.Enum):
        return [type(value)]
    if (names := _fields(type(value))) is not None:
        return [type(value), *classes_in([getattr(value, name) for name in names])]
    if isinstance(value, dict):
        return classes_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [kind for item in value for kind in classes_in(item)]
    return []


class Record(NamedTuple):
    """How a class is saved: under `name`, with the attribute that each key holds."""

    kind: Any
    name: str
    keys: dict[str, str]
    retired: frozenset[str]  # keys that earlier formats had, and that are passed over


def record(kind: type, name: str, keys: str = "", retired: str = "") -> Record:
    """State a class's keys. Write "key=attribute" for an attribute that is named otherwise.

    The attribute may be "member.attribute", so that regrouping a state leaves its format alone.
    """
    words = (word.partition("=") for word in keys.split())
    stated = {key: attribute or key for key, _, attribute in words}
    assert set(stated.values()) == _attributes(kind, stated), f"{name} has an unstated field"
    return Record(kind, name, stated, frozenset(retired.split()))


def _attributes(kind: type, stated: dict[str, str]) -> set[str]:
    members = {path.partition(".")[0] for path in stated.values() if "." in path}
    inner = (
        f"{member}.{name}"
        for member in members
        for name in _fields(attrs.fields_dict(kind)[member].type) or []  # type: ignore[arg-type]
    )
    return set(_fields(kind) or []) - members | set(inner)


class Codec:
    """Converts trees of the stated records, and of the classes that users' parts bring."""

    def __init__(self, records: Iterable[Record], others: Iterable[type] = ()) -> None:
        self._by_name = {record.name: record for record in records}
        self._by_kind = {record.kind: record for record in self._by_name.values()}
        for kind in others:
            if kind not in self._by_kind:
                name = kind.__name__
                while name in self._by_name:  # a user's class, named like one of ours
                    name += "'"
                keys = " ".join(_fields(kind) or [])
                self._by_name[name] = self._by_kind[kind] = record(kind, name, keys)

    def encode(self, value: Any, arrays: list[Vector]) -> Any:
        """The tree as JSON values. Its arrays go into `arrays`, and are referred to by index."""
        if (known := self._by_kind.get(type(value))) is not None:
            if isinstance(value, enum.Enum):
                return {"enum": known.name, "member": value.name}
            fields = {k: self.encode(attrgetter(a)(value), arrays) for k, a in known.keys.items()}
            return {"record": known.name, "fields": fields}
        if value is None or isinstance(value, int | float | str):
            return value
        if type(value) is complex:
            return {"complex": [value.real, value.imag]}
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in NUMBERS:
            arrays.append(np.asarray(value))
            return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
        if type(value) in (list, tuple):
            items = [self.encode(item, arrays) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if type(value) is dict:
            encode = self.encode
            return {"dict": [[encode(k, arrays), encode(v, arrays)] for k, v in value.items()]}
        raise TypeError(
            f"cannot save a {type(value).__name__} in a part's state: it may hold numbers, arrays, "
            "lists, tuples, dicts, and attrs instances of the classes that the part's start returns"
        )

    def decode(self, data: Any, array: Callable[[int], Vector]) -> Any:
        """The tree again."""
        match data:
            case list():
                return [self.decode(item, array) for item in data]
            case {"array": index}:
                return array(index)
            case {"scalar": index}:
                return array(index)[()]
            case {"tuple": items}:
                return tuple(self.decode(items, array))
            case {"dict": items}:
                return {self.decode(key, array): self.decode(item, array) for key, item in items}
            case {"complex": parts}:
                return complex(*parts)
            case {"enum": name, "member": member}:
                return self._record(name).kind[member]
            case {"record": name, "fields": fields}:
                kind, _, keys, retired = self._record(name)
                fields = {key: value for key, value in fields.items() if key not in retired}
                if unknown := fields.keys() - keys.keys():
                    raise ValueError(f"the save has a field {unknown.pop()} that {name} lacks")
                return _build(kind, {keys[k]: self.decode(v, array) for k, v in fields.items()})
        return data

    def _record(self, name: str) -> Record:
        if name not in self._by_name:
            raise ValueError(f"the save holds a {name}, which no part of this solver creates")
        return self._by_name[name]


def _build(kind: Any, values: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**values)
    # Past __init__, whose converters and derived fields have already had their effect.
    built = object.__new__(kind)
    for field in attrs.fields(kind) if attrs.has(kind) else ():
        if field.name not in values:
            factory = getattr(field.default, "factory", None)
            object.__setattr__(built, field.name, factory() if factory else field.default)
    for path, value in values.items():
        member, _, name = path.rpartition(".")
        object.__setattr__(getattr(built, member) if member else built, name, value)
    return built
