"""The form in which a user holds x, and its map to the flat vector of the unknowns."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import Shape, Vector, flat_vector, numeric_array, real_array
from modulopt.layouts import units
from modulopt.layouts.containers import is_named_tuple
from modulopt.layouts.labels import (
    Axes,
    Positional,
    aligned,
    axes_of,
    is_array,
    named_axis,
    require_order,
)
from modulopt.layouts.xarrays import filled, labels_only, missing


class Layout:
    """A plain array.

    A *point* is an x. A *vector* is a gradient or a direction, which has no value in masked cells.
    """

    is_plain = True  # x is one real array, with no mask
    axes: Axes | None = None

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

    def entries(self, value: Any, name: str, default: float, same_units: bool = False) -> Vector:
        """A bound or a scale, broadcast and flattened. One number for all has no dimension.

        With `same_units`, one that states other units than x's is refused.
        """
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

    def imaginary(self) -> Vector:
        """The indices, in the flat vector, of the imaginary parts."""
        return np.zeros(0, np.intp)

    def counting(self) -> str:
        """How the unknowns are counted, to end a message about their number."""
        if self.imaginary().size:
            return ", counting each complex number as two, side by side"
        return "" if self.is_plain else ", not counting masked cells"

    def locate(self, index: int) -> str:
        """An entry of the flat vector, in the user's terms."""
        return f"index {index}"

    def signature(self) -> str:
        """What two forms must share for their flat vectors to mean the same."""
        return "one array"


class Field(Layout):
    """An array with its trimmings: a mask, by numpy.ma or by NaN; labels; an imaginary part.

    `unknown` marks the unknowns, unless all cells are. `hidden` holds what a numpy.ma mask hides.
    Labelled input is matched to `axes`, and output has labels if there is a `template`. A complex
    cell is two unknowns, side by side. A field that is `alone` is the whole of x.
    """

    units: str | None = None  # as x0 states them. Only the start of a run needs them

    def __init__(
        self,
        shape: Shape,
        unknown: Vector | None = None,
        hidden: Vector | None = None,
        fill_value: Any = None,
        template: Any = None,
        axes: Axes | None = None,
        is_complex: bool = False,
        alone: bool = False,
    ) -> None:
        super().__init__(shape)
        self.unknown, self.hidden, self.fill_value = unknown, hidden, fill_value
        self.template, self.axes, self.is_complex = template, axes or axes_of(template), is_complex
        self.alone, self.is_plain = alone, alone and unknown is None and not is_complex
        if unknown is not None:
            self.size = int(np.count_nonzero(unknown))
        self.size *= 1 + is_complex

    @classmethod
    def of(cls, value: Any, name: str, alone: bool = False) -> "Field":
        array = numeric_array(value, name)
        own: dict[str, Any] = {"is_complex": array.dtype.kind == "c", "alone": alone}
        if (axes := axes_of(value)) is not None:
            absent = missing(value, array) if is_array(value) else np.isnan(array)
            template = labels_only(value) if is_array(value) and not alone else None
            unknown = ~absent if absent.any() else None
            field = cls(array.shape, unknown, template=template, axes=axes, **own)
            field.units = units.of(value)
            return field
        if hasattr(value, "fill_value") and np.ma.isMaskedArray(value):
            mask, data = np.ma.getmaskarray(value), np.ma.getdata(value)
            return cls(array.shape, ~mask, data[mask], value.fill_value, **own)
        return cls(array.shape, **own)

    def _unknowns(self, whole: Vector) -> Vector:
        return whole if self.unknown is None else whole[self.unknown.reshape(-1)]

    def _matched(self, value: Any, name: str, broadcast: bool) -> Any:
        if isinstance(value, Positional):
            require_order(value.axes, self.axes, f"{name}, as a wrapper of the simulator got it,")
        if self.axes is None:
            return value
        has_names = is_named_tuple(value) and self.axes.has_names
        if (axes := named_axis(value._fields) if has_names else axes_of(value)) is None:
            return value
        return aligned(numeric_array(value, name), axes, self.axes, name, broadcast)

    def flatten(self, value: Any, name: str, dtype: DTypeLike) -> Vector:
        cell = np.promote_types(dtype, np.complex64) if self.is_complex else dtype
        with np.errstate(all="ignore"):  # a masked cell may hold anything
            cells = super().flatten(self._matched(value, name, False), name, cell)
        return self._unknowns(cells).view(dtype)

    def entries(self, value: Any, name: str, default: float, same_units: bool = False) -> Vector:
        if same_units:
            units.require_same(units.of(value), self.units, name)
        entries = Layout(self.shape).entries(self._matched(value, name, True), name, default)
        return self._unknowns(entries).repeat(1 + self.is_complex) if entries.ndim else entries

    def cells(self, flat: Vector, filling: Any) -> Vector:
        """The bare array, with `filling` in the masked cells."""
        if self.is_complex:
            flat = np.ascontiguousarray(flat).view(np.promote_types(flat.dtype, np.complex64))
        if self.unknown is None:
            return flat.reshape(self.shape)
        whole = np.empty(self.shape, flat.dtype)
        whole[self.unknown], whole[~self.unknown] = flat, filling
        whole.flags.writeable = flat.flags.writeable
        return whole

    def _trimmed(self, whole: Vector) -> Any:
        if self.template is not None:
            return filled(self.template, whole)
        if self.hidden is not None and self.unknown is not None:
            return np.ma.MaskedArray(whole, ~self.unknown, fill_value=self.fill_value)
        return whole if whole.ndim or self.is_plain else whole[()]

    def point(self, flat: Vector) -> Any:
        return self._trimmed(self.cells(flat, math.nan if self.hidden is None else self.hidden))

    def vector(self, flat: Vector, blank: float = math.nan) -> Any:
        return self._trimmed(self.cells(flat, blank if self.hidden is None else 0.0))

    def imaginary(self) -> Vector:
        return np.arange(1, self.size if self.is_complex else 0, 2)

    def locate(self, index: int) -> str:
        if self.is_plain:
            return super().locate(index)
        index //= 1 + self.is_complex
        cell = index if self.unknown is None else np.flatnonzero(self.unknown)[index]
        return f"index {[int(k) for k in np.unravel_index(cell, self.shape)]}"

    def signature(self) -> str:
        if self.is_plain:
            return super().signature()
        shape = f"complex {self.shape}" if self.is_complex else str(self.shape)
        if self.unknown is None or self.unknown.all():
            return shape
        return f"{shape} under the mask {zlib.crc32(np.packbits(self.unknown).data):08x}"
