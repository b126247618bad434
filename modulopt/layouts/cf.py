"""What the numbers of a NetCDF variable mean, by sections 2.5.1 and 8.1 of the CF conventions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from modulopt._arrays import Vector

PACKING = "scale_factor", "add_offset", "_Unsigned"
MARKERS = "_FillValue", "missing_value"
VALIDITY = "valid_range", "valid_min", "valid_max"
ACTUAL_RANGE = "actual_range"  # of the data, and so untrue of any other x
_UNPACKING = 2  # the rounding error of unpacking, in units of the last place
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

        CF puts the limits in the packed type. Some files have real limits on packed integers, which
        can only be in unpacked units, and are taken so.
        """
        if self._has_unpacked_limits():
            low, high = (None if end is None else float(end) for end in self._ends())
        else:
            ends = self._stored_limits()
            low, high = (None if end is None else float(self.values(end)) for end in ends)
            low, high = (high, low) if self._scale < 0 else (low, high)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _ends(self) -> list[Any]:
        ends = self._numbers("valid_range")
        return ends if len(ends) == 2 else [self._one(key, None) for key in VALIDITY[1:]]

    def _has_unpacked_limits(self) -> bool:
        return self.stored.kind != "f" and any(isinstance(e, np.floating) for e in self._ends())

    def _stored_limits(self) -> list[Vector | None]:
        stored = (self._storable([end] * (end is not None)) for end in self._ends())
        return [np.array(end[0]) if end else None for end in stored]

    def missing(self, stored: Vector) -> Vector:
        """The mask of the cells that stand for no number. Unpacking could round two into one."""
        missing = np.isin(stored, self.markers) | (stored != stored)
        if self._has_unpacked_limits():
            return np.asarray(missing | self._outside(self.values(stored), 0.0))
        for end, beyond in zip(self._stored_limits(), (np.less, np.greater), strict=True):
            if end is not None:
                missing |= beyond(self._signed(stored), self._signed(end))
        return np.asarray(missing)

    def _outside(self, values: Vector, slack: Vector | float) -> Vector:
        low, high = self.limits()
        return np.asarray((values + slack < low) | (values - slack > high))

    def surely_missing(self, values: Vector) -> Vector:
        """The same for cells that another library has unpacked. One that is in doubt is kept."""
        terms = values, self._scale, self._offset
        in_single = any(getattr(term, "dtype", None) == np.float32 for term in terms)
        rounding = _UNPACKING * np.finfo(np.float32 if in_single else float).eps
        values = values.astype(float, copy=False)
        slack = rounding * (abs(values) + abs(float(self._offset)))
        # Packers put an extreme value one step from the fill value.
        is_clear = (2 * slack < abs(self._scale)) | (self.stored.kind == "f")
        missing = np.isnan(values) | self._outside(values, slack)
        for marker in self.values(self.markers):
            missing |= is_clear & (abs(values - marker) <= slack)
        return np.asarray(missing)

    def doubt(self, values: Vector, name: object) -> str:
        """Words on the cells that are no fill value, but that the NetCDF guide would put beyond it.

        Without a valid range it takes the fill value for a limit, which no library does.
        """
        fill = float(self._one("_FillValue", 0))
        if self.is_packed or not fill or any(end is not None for end in self._ends()):
            return ""
        with np.errstate(all="ignore"):
            count = np.count_nonzero(values / fill >= 1 - np.finfo(np.float32).eps)
        if not count:
            return ""
        return (
            f"{count} cells of {name} are near or beyond its fill value, {fill:g}, and are taken "
            "as unknowns. If they are missing, give the variable a valid_range."
        )
