"""An x that nests dicts, lists and tuples, whose leaves are fields; and the form of any x."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import Vector, is_masked
from modulopt.layouts import labels
from modulopt.layouts.arrays import Field, Layout
from modulopt.layouts.xarrays import dataset_labels_only, filled


class Fields(Layout):
    """Forms end to end, by key or by position. `kind` is their container's class.

    With a `template`, that is a Dataset like it. None, as in JAX, is a container of nothing.
    """

    is_plain = False

    def __init__(self, fields: dict[Any, Layout], template: Any = None, kind: type = dict) -> None:
        super().__init__((sum(field.size for field in fields.values()),))
        self.fields, self.template, self.kind = fields, template, kind
        ends = accumulate(field.size for field in fields.values())
        self._own = {k: slice(b - fields[k].size, b) for k, b in zip(fields, ends, strict=True)}
        self._spans = dict(leaves := list(self._leaves()))
        if len(self._spans) < len(leaves):
            raise ValueError(f"two fields of x have one path, among {[name for name, _ in leaves]}")

    def _leaves(self) -> Iterator[tuple[Any, slice]]:
        for key, field in self.fields.items():
            start = self._own[key].start
            if not isinstance(field, Fields):
                yield key, self._own[key]
            for name, span in field.spans.items():
                yield f"{key}.{name}", slice(start + span.start, start + span.stop)

    @property
    def spans(self) -> dict[Any, slice]:
        """A nested field is named by its path, as in "layers.0.w"."""
        return self._spans

    @property
    def is_sequence(self) -> bool:
        return issubclass(self.kind, list | tuple)

    def _names(self) -> str:
        return ", ".join(map(repr, self.fields))

    def children(self, value: Any, name: str) -> dict[Any, Any]:
        """The parts of a value that is shaped like x, in the order of the fields."""
        if not self.fields:
            return {}
        if self.is_sequence and not isinstance(value, Mapping):
            if not isinstance(value, list | tuple) and not np.ndim(value):
                raise TypeError(f"{name} must be a list or a tuple, as in x, not {value!r:.60}")
            if len(value) != len(self.fields):
                raise ValueError(f"{name} has {len(value)} items, but x has {len(self.fields)}")
            if hasattr(value, "_asdict") and hasattr(self.kind, "_fields"):
                return self.children(value._asdict(), name)
            return dict(zip(self.fields, value, strict=True))
        if not isinstance(value, Mapping):
            raise TypeError(
                f"{name} must have the fields of x ({self._names()}), as a dict or a Dataset, "
                f"but is a {type(value).__name__}"
            )
        for key in self.fields:
            if key not in value:
                raise ValueError(f"{name} has no field {key!r}; it has {list(value)}")
        return {key: value[key] for key in self.fields}

    def some_children(self, value: Any, name: str) -> dict[Any, Any]:
        """The same for a setting, which may leave some out, or name a leaf by its path."""
        if not isinstance(value, Mapping):
            return self.children(value, name)
        given = {key: value[key] for key in value if key in self.fields}
        for path in (key for key in value if key not in self.fields):
            owner = next((key for key in self.fields if str(path).startswith(f"{key}.")), None)
            owner = next((key for key in self.fields if str(key) == path), owner)
            if owner is None or not isinstance(given.setdefault(owner, {}), Mapping):
                raise ValueError(f"{name} names {path!r}, but the fields are {self._names()}")
            rest = str(path)[len(str(owner)) + 1 :]
            given[owner] = {**given[owner], rest: value[path]} if rest else value[path]
        return given

    def joined(self, part: Callable[[Any, Layout], Vector], dtype: DTypeLike = float) -> Vector:
        """A flat vector, given each field's part of it."""
        flat = np.empty(self.size, dtype)
        for key, field in self.fields.items():
            flat[self._own[key]] = part(key, field)
        return flat

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        given = self.children(value, name)
        return self.joined(lambda k, field: field.flatten(given[k], f"{name}[{k!r}]", dtype), dtype)

    def entries(self, value: Any, name: str, default: float) -> Vector:
        if not isinstance(value, Mapping | list | tuple if self.is_sequence else Mapping):
            if isinstance(value, list | tuple) or np.ndim(value):
                raise TypeError(f"{name} must be one number, or go by name ({self._names()})")
            return super().entries(value, name, default)
        given = self.some_children(value, name)
        return self.joined(
            lambda k, field: field.entries(given.get(k), f"{name} of {k!r}", default)
        )

    def _filled(self, flat: Vector, blank: float, fill: Callable[[Any, Vector], Any]) -> Any:
        parts: dict[Any, Any] = {key: (self.fields[key], flat[at]) for key, at in self._own.items()}
        if self.template is not None:
            cells = {key: field.cells(part, blank) for key, (field, part) in parts.items()}
            return filled(self.template, cells)
        values = {key: fill(*part) for key, part in parts.items()}
        if self.is_sequence:
            return getattr(self.kind, "_make", self.kind)(values.values())
        return values if self.kind is dict else None

    def point(self, flat: Vector) -> Any:
        return self._filled(flat, math.nan, lambda field, part: field.point(part))

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        return self._filled(flat, blank, lambda field, part: field.vector(part, blank))

    def imaginary(self) -> Vector:
        parts = (self._own[key].start + field.imaginary() for key, field in self.fields.items())
        return np.concatenate([super().imaginary(), *parts])

    def locate(self, index: int) -> str:
        key, span = next(item for item in self._own.items() if index < item[1].stop)
        return f"{self.fields[key].locate(index - span.start)} of {key!r}"

    def signature(self) -> str:
        return ", ".join(
            f"{key!r} " + ("[{}]" if isinstance(field, Fields) else "{}").format(field.signature())
            for key, field in self.fields.items()
        )


def layout_of(x: Any, name: str) -> Layout:
    """The form of a user's point.

    A list that NumPy can read as one array is one, on its own or in a dict of such arrays. In any
    other tree, only a list of plain numbers is.
    """
    stacks = all(map(_is_one_array, x.values() if isinstance(x, Mapping) else [x]))
    if isinstance(x, Mapping) or (isinstance(x, list | tuple) and not stacks):
        if not (tree := _branch(x, name, stacks)).spans:
            raise ValueError(f"{name} has no field")
        return tree
    field = _leaf(x, name, alone=True)
    bare = field.axes is None and not field.is_complex and not is_masked(x)
    return Layout(field.shape) if bare else field


def _is_one_array(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return not (value is None or isinstance(value, Mapping))
    try:
        return not any(map(is_masked, value)) and np.asarray(value).dtype.kind in "fiubc"
    except (ValueError, TypeError, RuntimeError):
        return False


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return bool(value) and all(map(_is_numbers, value))
    return isinstance(value, Number)


def _branch(value: Any, name: str, stacks: bool) -> Layout:
    if value is None:
        return Fields({}, kind=type(None))
    template, kind = None, type(value)
    if isinstance(value, Mapping):
        template, kind = (
            dataset_labels_only(value, name) if labels.is_dataset(value) else None,
            dict,
        )
    elif (
        not isinstance(value, list | tuple)
        or stacks
        or (_is_numbers(value) and _is_one_array(value))
    ):
        return _leaf(value, name)
    elif hasattr(value, "_fields"):
        value = dict(zip(value._fields, value, strict=True))
    else:
        kind, value = list if isinstance(value, list) else tuple, dict(enumerate(value))
    fields = {key: _branch(value[key], f"{name}[{key!r}]", stacks) for key in value}
    return Fields(fields, template, kind)


def _leaf(value: Any, name: str, alone: bool = False) -> Field:
    if not hasattr(value, "__array__") and np.asarray(value).dtype.kind == "O":
        raise TypeError(
            f"{name} must hold real numbers, in arrays, dicts, lists and tuples, but is a "
            f"{type(value).__name__}. Pass a list of its arrays, as jax.tree.flatten gives"
        )
    return Field.of(value, name, alone)


def leaves_of(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """What is at the ends of any tree, with its path."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves_of(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def arrays_in(value: Any) -> list[Vector]:
    """The arrays that hold the values of a point or a vector, in any form."""
    bare = (leaf.values if labels.is_array(leaf) else leaf for _, leaf in leaves_of(value))
    return [leaf for leaf in bare if isinstance(leaf, np.ndarray)]
