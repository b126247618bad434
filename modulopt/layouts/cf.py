"""What the numbers of a NetCDF variable mean, by sections 2.5.1 and 8.1 of the CF conventions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from modulopt._arrays import Vector

PACKING = "scale_factor", "add_offset", "_Unsigned"
MARKERS = "_FillValue", "missing_value"
VALIDITY = "valid_range", "valid_min", "valid_max"
# What a cell holds until it is written. Every value of a byte counts as data.
UNWRITTEN = {
    **dict.fromkeys(["f4", "f8"], 9.9692099683868690e36),
    **{f"i{k}": 1 + (k == 8) - 2 ** (8 * k - 1) for k in (2, 4, 8)},
    **{f"u{k}": 2 ** (8 * k) - 1 - (k == 8) for k in (2, 4, 8)},
}


def is_rounding(attribute: str) -> bool:
    """Whether it makes a library round what it writes."""
    return attribute == "least_significant_digit" or attribute.startswith("_Quantize")


class Meaning:
    """That of a variable with this stored type and these attributes."""

    def __init__(self, dtype: Any, attributes: Mapping[Any, Any], unwritten: Any = None) -> None:
        self._attributes, self.stored = attributes, np.dtype(dtype).newbyteorder("=")
        self._scale, self._offset = self._one("scale_factor", 1), self._one("add_offset", 0)
        # A scale of 1 does nothing, unless it is single and makes a reader round a double.
        narrows = isinstance(self._scale, np.float32) and self.stored == np.float64
        self.is_packed = self.stored.kind != "f" or (self._scale, self._offset) != (1, 0) or narrows
        unwritten = UNWRITTEN.get(self.stored.str[1:], unwritten)
        fill = self._numbers("_FillValue") or [unwritten] * (unwritten is not None)
        self.markers = np.array(
            self._storable([*fill, *self._numbers("missing_value")]), self.stored
        )

    def _numbers(self, name: str) -> list[Any]:
        values = np.ravel(self._attributes.get(name, []))
        return list(values) if values.dtype.kind in "fiu" else []

    def _one(self, name: str, default: Any) -> Any:
        return (self._numbers(name) or [default])[0]

    def _storable(self, values: list[Any]) -> list[Any]:
        """In the stored type, but for those that an integer cannot be."""
        with np.errstate(all="ignore"):
            cast = [np.array(value).astype(self.stored)[()] for value in values]
        pairs = zip(cast, values, strict=True)
        return [c for c, v in pairs if self.stored.kind == "f" or v in (c, self._signed(c))]

    def _signed(self, stored: Any) -> Any:
        """With the sign that _Unsigned gives it."""
        unsigned = str(self._attributes.get("_Unsigned")).lower() == "true"
        return (
            stored.astype(f"u{stored.itemsize}")
            if unsigned and stored.dtype.kind == "i"
            else stored
        )

    def values(self, stored: Vector) -> Vector:
        """Unpacked, and then in double precision. The arithmetic is in the attributes' own type."""
        values = self._signed(stored).ravel()
        with np.errstate(all="ignore"):
            for operation, name in (np.multiply, "scale_factor"), (np.add, "add_offset"):
                for term in self._numbers(name)[:1]:
                    values = operation(
                        values, term, dtype=np.result_type(values.dtype, term.dtype, "f4")
                    )
        return np.array(values, float).reshape(stored.shape)

    def limits(self) -> tuple[float, float]:
        """The valid range, unpacked as the values are.

        Real limits on packed integers are in unpacked units, as the NetCDF guide has it.
        """
        ends = self._numbers("valid_range")
        if len(ends) != 2:
            ends = [self._one("valid_min", None), self._one("valid_max", None)]
        if self.stored.kind != "f" and any(isinstance(end, np.floating) for end in ends):
            low, high = (None if end is None else float(end) for end in ends)
        else:
            stored = (self._storable([end] * (end is not None)) for end in ends)
            low, high = (float(self.values(np.array(end[0]))) if end else None for end in stored)
            low, high = (high, low) if self._scale < 0 else (low, high)
        return -math.inf if low is None else low, math.inf if high is None else high

    def missing(self, values: Vector, rounding: float = 0.0) -> Vector:
        """The mask of the unpacked `values` that stand for no number.

        `rounding` is their relative error, if they were unpacked by another arithmetic.
        """
        low, high = self.limits()
        slack = rounding and rounding * (abs(values) + abs(float(self._offset)))
        missing = np.isnan(values) | (values + slack < low) | (values - slack > high)
        for marker in self.values(self.markers):
            missing |= abs(values - marker) <= slack if rounding else values == marker
        return np.asarray(missing)
