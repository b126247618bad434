"""Units as CF's attributes state them: whether two are the same, and dates in other units."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require

_SPELLINGS = {
    "m": "met(er|re)s?",
    "s": "sec(ond)?s?",
    "min": "min(ute)?s?",
    "h": "h(ou)?rs?",
    "d": "days?",
    "kg": "kilograms?",
    "K": "kelvins?|deg(rees?)?_?k",
    "degC": "(deg(rees?)?_?|°)c|(degrees?_)?celsius",
    "Pa": "pascals?",
}
_FACTOR = re.compile(r"(/?)\s*(\d[\d.]*(?:e[+-]?\d+)?|(?:[^\W\d]|[°%])+)(?:\^|\*\*)?([+-]?\d+)?")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_CALENDARS = {  # the first two differ from the standard one only before 1582
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


def of(value: Any) -> str | None:
    """Those that a labelled array states, if any."""
    attributes = getattr(value, "attrs", None)
    stated = attributes.get("units") if isinstance(attributes, dict) else None
    return stated if isinstance(stated, str) and stated.strip() else None


def _symbol(word: str) -> str:
    return next((s for s, ways in _SPELLINGS.items() if re.fullmatch(ways, word, re.I)), word)


def _powers(units: str) -> dict[str, int]:
    powers = Counter[str]()
    for divides, word, power in _FACTOR.findall(units):
        powers[_symbol(word)] += int(power or 1) * (-1 if divides else 1)
    return {symbol: power for symbol, power in powers.items() if symbol != "1"}


def require_same(theirs: str | None, ours: str | None, name: str) -> None:
    """Common spellings, such as "m/s" and "m s-1", count as the same."""
    if theirs and ours and _powers(theirs) != _powers(ours):
        raise ValueError(
            f"{name} has the units {theirs!r}, but x has {ours!r}. Convert it; or, if those are "
            "the same, spell them alike"
        )


class Clock(NamedTuple):
    """What makes dates of a coordinate's numbers."""

    units: str  # as in "days since 2000-01-01"
    calendar: str

    def __str__(self) -> str:
        return f"{self.units} of the {self.calendar} calendar"

    @classmethod
    def of(cls, coordinate: Any) -> "Clock | None":
        if " since " not in (units := of(coordinate) or ""):
            return None
        calendar = str(coordinate.attrs.get("calendar", "standard")).lower()
        return cls(units, _CALENDARS.get(calendar, calendar))

    def step(self) -> int:
        """In seconds."""
        return _SECONDS[_symbol(self.units.split()[0])]

    def milliseconds(self, values: Vector, other: "Clock") -> Vector:
        """`values`, as times since the origin of `other`. Raises ValueError if they cannot be."""
        if self.calendar != other.calendar:
            raise ValueError("the calendars differ")
        cftime = require("cftime", "netcdf")
        try:
            origin = cftime.num2date(0, self.units, other.calendar)
            start = cftime.date2num(origin, other.units, other.calendar) * other.step()
            return np.asarray(np.rint(1e3 * (start + values.astype(float) * self.step())))
        except KeyError as error:
            raise ValueError(f"{error} is no fixed length of time") from None
