"""Trees of records, lists, scalars and arrays, to JSON and back. No code is ever loaded.

The names of a record's class and fields are part of the file format. A field that a later release
adds needs a default, which older files then get.
"""

import dataclasses
import enum
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from modulopt._arrays import Vector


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


class Codec:
    """Converts trees whose records are of the given classes."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._classes: dict[str, Any] = {}
        self._names: dict[type, str] = {}
        for kind in dict.fromkeys(classes):
            name = kind.__name__
            while name in self._classes:  # a user's class, named like one of ours
                name += "'"
            self._classes[name], self._names[kind] = kind, name

    def encode(self, value: Any, arrays: list[Vector]) -> Any:
        """The tree as JSON values. Its arrays go into `arrays`, and are referred to by index."""
        if (name := self._names.get(type(value))) is not None:
            if isinstance(value, enum.Enum):
                return {"enum": name, "member": value.name}
            names = _fields(type(value)) or []
            return {
                "record": name,
                "fields": {n: self.encode(getattr(value, n), arrays) for n in names},
            }
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub":
            arrays.append(np.asarray(value))
            return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
        if type(value) in (list, tuple):
            items = [self.encode(item, arrays) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if type(value) is dict:
            return {"dict": [self.encode(list(item), arrays) for item in value.items()]}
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
                return dict(self.decode(items, array))
            case {"enum": name, "member": member}:
                return self._class(name)[member]
            case {"record": name, "fields": fields}:
                return _build(
                    self._class(name), {k: self.decode(v, array) for k, v in fields.items()}
                )
        return data

    def _class(self, name: str) -> Any:
        if name not in self._classes:
            raise ValueError(f"the save holds a {name}, which no part of this solver creates")
        return self._classes[name]


def _build(kind: Any, values: dict[str, Any]) -> Any:
    if unknown := values.keys() - set(_fields(kind) or []):
        raise ValueError(f"the save has a field {unknown.pop()} that {kind.__name__} lacks")
    if issubclass(kind, tuple):
        return kind(**values)
    # Past __init__, whose converters and derived fields have already had their effect.
    record = object.__new__(kind)
    for field in attrs.fields(kind) if attrs.has(kind) else ():
        if field.name not in values:
            factory = getattr(field.default, "factory", None)
            values[field.name] = factory() if factory else field.default
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record
