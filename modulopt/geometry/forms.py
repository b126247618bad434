"""The form in which a user holds x, and its map to the flat vector of the unknowns."""

import math
import zlib
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import Shape, Vector, flat_vector, is_masked, real_array
from modulopt.geometry import labels


class Form:
    """A plain array.

    A *point* is an x. A *vector* is a gradient or a direction, which has no value in masked cells.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape, self.size = shape, math.prod(shape)

    @property
    def spans(self) -> dict[Any, slice]:
        """Where each named field lies in the flat vector."""
        return {}

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        """The unknowns' entries of a point or a vector. The result may be a view."""
        if isinstance(value, Mapping):
            raise TypeError(f"{name} has named fields, but x is an array")
        return flat_vector(value, name, self.shape, dtype)

    def entries(self, value: Any, name: str, default: float) -> Vector:
        """A bound or a scale, broadcast and flattened. One number for all has no dimension."""
        if isinstance(value, Mapping):
            raise TypeError(f"{name} goes by name, but x is an array and has no named fields")
        entries = real_array(default if value is None else value, name).astype(float)
        if not entries.ndim or entries.shape == (self.size,):
            return entries
        try:
            return np.broadcast_to(entries, self.shape).flatten()
        except ValueError:
            raise ValueError(
                f"{name} has shape {entries.shape}, but x has shape {self.shape}"
            ) from None

    def point(self, flat: Vector) -> Any:
        """An x in this form. It may share memory with `flat`, and is read-only if that is."""
        return flat.reshape(self.shape)

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        """Likewise a vector, with `blank` in the cells that only a NaN could mask."""
        return flat.reshape(self.shape)

    def locate(self, index: int) -> str:
        """An entry of the flat vector, in the user's terms."""
        return f"index {index}"

    def signature(self) -> str:
        """What two forms must share for their flat vectors to mean the same."""
        return "one array"


class Field(Form):
    """An array with its trimmings: a mask, by numpy.ma or by NaN, and a DataArray's labels.

    `unknown` marks the unknowns, unless all cells are. `hidden` holds what a numpy.ma mask hides.
    """

    def __init__(
        self,
        shape: Shape,
        unknown: Vector | None = None,
        hidden: Vector | None = None,
        fill_value: Any = None,
        template: Any = None,
    ) -> None:
        super().__init__(shape)
        self.unknown, self.hidden = unknown, hidden
        self.fill_value, self.template = fill_value, template
        if unknown is not None:
            self.size = int(np.count_nonzero(unknown))

    @classmethod
    def of(cls, value: Any, name: str) -> "Field":
        array = real_array(value, name)
        if labels.is_array(value):
            absent = np.isnan(array)
            return cls(
                array.shape, ~absent if absent.any() else None, template=labels.hollow(value)
            )
        if hasattr(value, "fill_value") and np.ma.isMaskedArray(value):
            mask, data = np.ma.getmaskarray(value), np.ma.getdata(value)
            return cls(array.shape, ~mask, data[mask], value.fill_value)
        return cls(array.shape)

    def _unknowns(self, whole: Vector) -> Vector:
        return whole if self.unknown is None else whole[self.unknown.reshape(-1)]

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        if self.template is not None and labels.is_array(value):
            value = labels.aligned(value, self.template, name)
        with np.errstate(all="ignore"):  # a masked cell may hold anything
            return self._unknowns(super().flatten(value, name, dtype))

    def entries(self, value: Any, name: str, default: float) -> Vector:
        if self.template is not None and labels.is_array(value):
            value = labels.aligned(value, self.template, name, broadcast=True)
        entries = Form(self.shape).entries(value, name, default)
        return self._unknowns(entries) if entries.ndim else entries

    def cells(self, flat: Vector, filling: Any) -> Vector:
        """The bare array, with `filling` in the masked cells."""
        if self.unknown is None:
            return flat.reshape(self.shape)
        whole = np.empty(self.shape, flat.dtype)
        whole[self.unknown], whole[~self.unknown] = flat, filling
        whole.flags.writeable = flat.flags.writeable
        return whole

    def _trimmed(self, whole: Vector) -> Any:
        if self.template is not None:
            return self.template.copy(deep=False, data=whole)
        if self.hidden is not None and self.unknown is not None:
            return np.ma.MaskedArray(whole, ~self.unknown, fill_value=self.fill_value)
        return whole if whole.ndim else whole[()]

    def point(self, flat: Vector) -> Any:
        return self._trimmed(self.cells(flat, math.nan if self.hidden is None else self.hidden))

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        return self._trimmed(self.cells(flat, blank if self.hidden is None else 0.0))

    def locate(self, index: int) -> str:
        cell = index if self.unknown is None else np.flatnonzero(self.unknown)[index]
        return f"index {[int(k) for k in np.unravel_index(cell, self.shape)]}"

    def signature(self) -> str:
        if self.unknown is None or self.unknown.all():
            return str(self.shape)
        return f"{self.shape} under the mask {zlib.crc32(np.packbits(self.unknown).data):08x}"


class Fields(Form):
    """Named fields, end to end: a dict, or a Dataset like `template`."""

    def __init__(self, fields: dict[Any, Field], template: Any = None) -> None:
        super().__init__((sum(field.size for field in fields.values()),))
        self.fields, self.template = fields, template
        ends = accumulate(field.size for field in fields.values())
        self._spans = {k: slice(b - fields[k].size, b) for k, b in zip(fields, ends, strict=True)}

    @classmethod
    def of(cls, value: Mapping[Any, Any], name: str) -> "Fields":
        if not len(value):
            raise ValueError(f"{name} has no field")
        template = labels.hollow_dataset(value, name) if labels.is_dataset(value) else None
        return cls({key: Field.of(value[key], f"{name}[{key!r}]") for key in value}, template)

    @property
    def spans(self) -> dict[Any, slice]:
        return self._spans

    def _names(self) -> str:
        return ", ".join(map(repr, self.fields))

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        if not isinstance(value, Mapping):
            raise TypeError(
                f"{name} must have the fields of x ({self._names()}), as a dict or a Dataset, "
                f"but is a {type(value).__name__}"
            )
        flat = np.empty(self.size, dtype)
        for key, field in self.fields.items():
            if key not in value:
                raise ValueError(f"{name} has no field {key!r}; it has {list(value)}")
            flat[self._spans[key]] = field.flatten(value[key], f"{name}[{key!r}]", dtype)
        return flat

    def entries(self, value: Any, name: str, default: float) -> Vector:
        if not isinstance(value, Mapping):
            if np.ndim(value):
                raise TypeError(f"{name} must be one number, or go by name ({self._names()})")
            return super().entries(value, name, default)
        for key in value:
            if key not in self.fields:
                raise ValueError(f"{name} names {key!r}, but the fields are {self._names()}")
        flat = np.empty(self.size)
        for key, field in self.fields.items():
            flat[self._spans[key]] = field.entries(value.get(key), f"{name} of {key!r}", default)
        return flat

    def _dataset(self, flat: Vector, blank: float) -> Any:
        cells = {k: field.cells(flat[self._spans[k]], blank) for k, field in self.fields.items()}
        return self.template.copy(deep=False, data=cells)

    def point(self, flat: Vector) -> Any:
        if self.template is not None:
            return self._dataset(flat, math.nan)
        return {key: field.point(flat[self._spans[key]]) for key, field in self.fields.items()}

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        if self.template is not None:
            return self._dataset(flat, blank)
        return {k: field.vector(flat[self._spans[k]], blank) for k, field in self.fields.items()}

    def locate(self, index: int) -> str:
        key, span = next(item for item in self._spans.items() if index < item[1].stop)
        return f"{self.fields[key].locate(index - span.start)} of {key!r}"

    def signature(self) -> str:
        return ", ".join(f"{key!r} {field.signature()}" for key, field in self.fields.items())


def form_of(x: Any, name: str) -> Form:
    """The form of a user's point. On its own, an array with nothing masked is a plain one."""
    if isinstance(x, Mapping):
        return Fields.of(x, name)
    return Field.of(x, name) if is_masked(x) else Form(real_array(x, name).shape)


def arrays_in(value: Any) -> list[Vector]:
    """The arrays that hold the values of a point or a vector, in any form."""
    parts = value.values() if isinstance(value, Mapping) else [value]
    bare = (part.values if labels.is_array(part) else part for part in parts)
    return [part for part in bare if isinstance(part, np.ndarray)]
