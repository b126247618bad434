"""An x that nests containers, whose leaves are fields."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import Vector
from modulopt.layouts import labels
from modulopt.layouts.arrays import Field, Layout
from modulopt.layouts.containers import Container, Registered, by_name, parts_of
from modulopt.layouts.xarrays import filled

# Each level of a tree takes 6 levels of JSON in a save, and Python's parser allows about 1000.
DEEPEST = 120


class Fields(Layout):
    """Forms end to end, by key or by position. With a `template`, x is a Dataset like it."""

    is_plain = False

    def __init__(
        self, fields: dict[Any, Layout], template: Any = None, container: Container | None = None
    ) -> None:
        super().__init__((sum(field.size for field in fields.values()),))
        self.fields = fields
        self.template = template
        self.container = container or Container(dict)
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
    def kind(self) -> Any:
        """The class of the container."""
        return self.container.kind

    @property
    def is_sequence(self) -> bool:
        return issubclass(self.kind, list | tuple)

    def _names(self) -> str:
        return ", ".join(map(repr, self.fields))

    def named_parts(self, value: Any) -> Mapping[Any, Any] | None:
        """Those of `value`, if it has names and there are names here to match them with."""
        return None if self.kind in (list, tuple) and isinstance(value, tuple) else by_name(value)

    def children(self, value: Any, name: str) -> dict[Any, Any]:
        """The parts of a value that is shaped like x, in the order of the fields."""
        if not self.fields:
            return {}
        if (named := self.named_parts(value)) is None:
            return self._by_position(value, name)
        for key, field in self.fields.items():
            if key not in named and not isinstance(field, Constant):
                raise ValueError(f"{name} has no field {key!r}; it has {list(named)}")
        return {key: named.get(key) for key in self.fields}

    def _by_position(self, value: Any, name: str) -> dict[Any, Any]:
        if not self.is_sequence:
            like = self.kind.__name__ if isinstance(self.container, Registered) else "Dataset"
            raise TypeError(
                f"{name} must have the fields of x ({self._names()}), as a dict or a {like}, "
                f"but is a {type(value).__name__}"
            )
        if not isinstance(value, list | tuple) and not np.ndim(value):
            raise TypeError(f"{name} must be a list or a tuple, as in x, not {value!r:.60}")
        if len(value) != len(self.fields):
            raise ValueError(f"{name} has {len(value)} items, but x has {len(self.fields)}")
        if hasattr(self.kind, "_fields") and (axes := labels.axes_of(value)) is not None:
            order = labels.aligned(np.arange(len(value)), labels.Axes(axes[:1]), self._axes, name)
            value = np.asarray(value)[order]
        return dict(zip(self.fields, value, strict=True))

    @property
    def _axes(self) -> labels.Axes:
        return labels.named_axis(list(self.fields))

    def some_children(self, value: Any, name: str) -> dict[Any, Any]:
        """The same for a setting, which may leave some out, or name a leaf by its path."""
        if (named := self.named_parts(value)) is None:
            return self.children(value, name)
        given = {key: named[key] for key in named if key in self.fields}
        by_path: dict[Any, dict[str, Any]] = {}
        for path in (key for key in named if key not in self.fields):
            owner, rest = self._owner(path, name)
            if rest:
                by_path.setdefault(owner, {})[rest] = named[path]
            else:
                given[owner] = named[path]
        for owner, below in by_path.items():
            if (beside := by_name(given.get(owner, {}))) is None:
                path = f"{owner}.{next(iter(below))}"
                raise ValueError(f"{name} names {path!r}, but also all of {owner!r}")
            given[owner] = {**beside, **below}
        return given

    @cached_property
    def _by_text(self) -> dict[str, Any]:
        return {str(key): key for key in self.fields}

    def _owner(self, path: Any, name: str) -> tuple[Any, str]:
        """The field in which a path begins, and the rest of the path. A key may hold dots too."""
        words = path.split(".") if isinstance(path, str) else []
        for count in (len(words), *range(1, len(words))) if words else ():
            if (head := ".".join(words[:count])) in self._by_text:
                return self._by_text[head], ".".join(words[count:])
        raise ValueError(f"{name} names {path!r}, but the fields are {self._names()}")

    def joined(self, part: Callable[[Any, Layout], Vector], dtype: DTypeLike = float) -> Vector:
        """A flat vector, given each field's part of it."""
        flat = np.empty(self.size, dtype)
        for key, field in self.fields.items():
            flat[self._own[key]] = part(key, field)
        return flat

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        """None stands for zeros, as PyTorch and Equinox give it for what is frozen."""
        flat = np.zeros(self.size, dtype)
        if not self._read_into(flat, value, name) and self.size:
            raise TypeError(f"{name} must hold real numbers, but every field of it is None")
        return flat

    def _read_into(self, flat: Vector, value: Any, name: str) -> bool:
        """Say whether any field had values."""
        found = False
        for key, part in self.children(value, name).items():
            field = self.fields[key]
            if part is None:
                continue
            if isinstance(field, Fields):
                found |= field._read_into(flat[self._own[key]], part, f"{name}[{key!r}]")  # noqa: SLF001
            else:
                flat[self._own[key]] = field.flatten(part, f"{name}[{key!r}]", flat.dtype)
                found = True
        return found

    def entries(self, value: Any, name: str, default: float, same_units: bool = False) -> Vector:
        if self.named_parts(value) is None:
            if not isinstance(value, list | tuple) and not np.ndim(value):
                return super().entries(value, name, default)
            by_position = isinstance(value, list | tuple) or np.shape(value) == (len(self.fields),)
            if not (self.is_sequence and by_position):
                raise TypeError(f"{name} must be one number, or go by name ({self._names()})")
        given = self.some_children(value, name)
        return self.joined(
            lambda k, field: field.entries(given.get(k), f"{name} of {k!r}", default, same_units)
        )

    def _filled(self, flat: Vector, blank: float, fill: Callable[[Any, Vector], Any]) -> Any:
        parts: dict[Any, Any] = {key: (self.fields[key], flat[at]) for key, at in self._own.items()}
        if self.template is not None:
            cells = {key: field.cells(part, blank) for key, (field, part) in parts.items()}
            return filled(self.template, cells)
        return self.container.filled({key: fill(*part) for key, part in parts.items()})

    def point(self, flat: Vector) -> Any:
        return self._filled(flat, math.nan, lambda field, part: field.point(part))

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        return self._filled(flat, blank, lambda field, part: field.vector(part, blank))

    def imaginary(self) -> Vector:
        parts = (self._own[key].start + field.imaginary() for key, field in self.fields.items())
        return np.concatenate([super().imaginary(), *parts])

    def locate(self, index: int) -> str:
        key, span = next(item for item in self._own.items() if index < item[1].stop)
        field = self.fields[key]
        return f"{field.locate(index - span.start)} of {key!r}" if field.shape else repr(key)

    def signature(self) -> str:
        return ", ".join(
            f"{key!r} " + ("[{}]" if isinstance(field, Fields) else "{}").format(field.signature())
            for key, field in self.fields.items()
        )


class Constant(Fields):
    """In a class of JAX's, a leaf that cannot be differentiated: a function, a flag or a count."""

    def __init__(self, value: Any) -> None:
        super().__init__({}, container=Container(type(None)))
        self.value = value.copy() if isinstance(value, np.ndarray) else value

    def point(self, flat: Vector) -> Any:
        return self.value

    def children(self, value: Any, name: str) -> dict[Any, Any]:
        if isinstance(value, float) or getattr(getattr(value, "dtype", None), "kind", "") == "f":
            raise TypeError(
                f"{name} has a value, but x0 has {self.value!r:.40} there, which is no unknown. To "
                "have it optimised, make it a float"
            )
        return {}


class PythonFloat(Field):
    """In a class of JAX's it stays one, as Equinox would differentiate a float of NumPy's."""

    def __init__(self) -> None:
        super().__init__(())

    def point(self, flat: Vector) -> float:
        return float(flat[0])


def leaves_of(value: Any, path: str = "", above: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """What is at the ends of any tree, with its path. `above` has the containers on the way."""
    if len(above) > DEEPEST or id(value) in above or (parts := parts_of(value)) is None:
        yield path, value
        return
    for key, item in parts.items():
        yield from leaves_of(item, f"{path}.{key}" if path else str(key), (*above, id(value)))


def arrays_in(value: Any) -> list[Vector]:
    """The arrays that hold the values of a point or a vector, in any form."""
    bare = (leaf.values if labels.is_array(leaf) else leaf for _, leaf in leaves_of(value))
    return [leaf for leaf in bare if isinstance(leaf, np.ndarray)]
