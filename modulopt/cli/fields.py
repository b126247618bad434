"""A problem whose unknowns are variables of a NetCDF file, and the reading of its g."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import modulopt as mo
from modulopt._arrays import Vector, first_index
from modulopt.cli.problem import Problem, number_or_file
from modulopt.constraints.box import Box
from modulopt.files.netcdf import files, reading, selection
from modulopt.layouts.cf import Meaning
from modulopt.layouts.forms import layout_of


class FieldsProblem(Problem):
    def _read(self) -> dict[str, Any]:
        path, words = self._options.x0, self._options.variables or []
        given = [name.strip().lstrip("/") for word in words for name in word.split(",")]
        with files.opened(self.source, path) as file:
            found, reasons = files.variables(file), selection.reasons(file)
            names = given or [name for name, reason in reasons.items() if not reason]
            usable = [name for name in names if name in found and files.is_numeric(found[name])]
            x0 = {name: reading.point(found[name]) for name in usable}
            self._meanings = {name: files.meaning(found[name]) for name in usable}
        for name in (name for name in names if name not in x0):
            known = ", ".join(k for k, reason in reasons.items() if reason in ("", "in a group"))
            raise ValueError(f"{path} has no variable {name!r} to optimise; it has {known}")
        for name in [name for name, field in x0.items() if field.isnull().all()]:
            reasons[name] = "with no value"
            del x0[name]
        left = _by_reason({k: why or "not named" for k, why in reasons.items() if k not in x0})
        if not x0:
            fault = (
                "is empty, or wholly masked" if names else "has no floating-point variable to take"
            )
            raise ValueError(f"{path} {fault}; name the unknowns with --variables. {left}".strip())
        doubts = (self._meanings[name].doubt(field.values, name) for name, field in x0.items())
        self.notes += filter(None, [left, *doubts])
        singles = [_precision(self._meanings[name]) == np.float32 for name in x0]
        self.precision, self.is_rounded = np.dtype("f4" if all(singles) else "f8"), any(singles)
        return x0

    def vector(self, path: Path) -> Vector:
        return self.layout.flatten(reading.vectors(path, self.x0, self.x0)[0], str(path), float)

    def entries(self, option: str) -> Any:
        found: dict[Any, Any] = {}
        for word in getattr(self._options, option) or ():
            name, _, rest = ("", "", word) if Path(word).exists() else word.rpartition("=")
            if (name := name.lstrip("/")) and name not in self.x0:
                raise ValueError(f"--{option} {word}: the fields are {', '.join(self.x0)}")
            names, value = [name] if name else list(self.x0), number_or_file(rest)
            if not isinstance(value, Path):
                found |= dict.fromkeys(names, value)
            elif fields := reading.vectors(value, self.x0, names, broadcast=True)[0]:
                found |= fields
            else:
                raise ValueError(
                    f"--{option} {word}: the file has no variable {' or '.join(names)}"
                )
        return found or None

    def bounds(self) -> Any:
        """They also keep x within its valid range, and off a fill value."""
        layout = self.layout
        lower = self._side("lower", -np.inf)
        upper = self._side("upper", np.inf)
        for name, span in layout.spans.items():
            self._narrow(name, lower[span], upper[span])
        if not (
            np.isfinite(lower).any() or np.isfinite(upper).any() or np.isnan(upper - lower).any()
        ):
            return None
        for dtype in {_precision(self._meanings[name]) for name in self.x0}:
            space = mo.Space(mo.Euclidean(), layout.shape, dtype, form=layout)
            box = Box.checked((layout.vector(lower), layout.vector(upper)), space)
            for name, span in layout.spans.items():
                if _precision(self._meanings[name]) == dtype:
                    lower[span], upper[span] = box[span].lower, box[span].upper
        return layout.vector(lower), layout.vector(upper)

    def _side(self, option: str, default: float) -> Vector:
        side = self.layout.entries(self.entries(option), f"--{option}", default, same_units=True)
        return np.array(np.broadcast_to(side, self.layout.size))

    def _narrow(self, name: str, lower: Vector, upper: Vector) -> None:
        meaning = self._meanings[name]
        low, high = meaning.limits()
        if np.isfinite([low, high]).any():
            if (lower > high).any() or (upper < low).any():
                raise ValueError(
                    f"the bounds of {name} lie outside its valid range, [{low:g}, {high:g}]"
                )
            self.notes.append(f"Its valid range keeps {name} in [{low:g}, {high:g}].")
            np.maximum(lower, low, out=lower)
            np.minimum(upper, high, out=upper)
        for side, inwards in () if meaning.is_packed else ((lower, np.inf), (upper, -np.inf)):
            for marker in meaning.markers[np.isfinite(meaning.markers)]:
                if (marked := side == marker).any():
                    side[marked] = np.nextafter(marker, marker.dtype.type(inwards))
                    self.notes.append(
                        f"A bound of {name} is its fill value, {marker:g}, and would read as "
                        "missing. It is moved inwards by its last bit."
                    )


def _precision(meaning: Meaning) -> np.dtype[Any]:
    """That in which a field is written."""
    return np.dtype(float) if meaning.is_packed else meaning.stored


def _by_reason(left: Mapping[str, str]) -> str:
    groups = {why: [name for name in left if left[name] == why] for why in left.values()}
    listed = "; ".join(f"{', '.join(names)} ({why})" for why, names in groups.items())
    return listed and f"These are left as they are, unless --variables names them: {listed}."


def _quoted(names: Iterable[Any]) -> str:
    return ", ".join(map(repr, names))


def read_gradient(path: Path, x: Mapping[Any, Any]) -> dict[Any, Any]:
    """A value for every unknown of `x`, or an error that says which are lacking."""
    (g, blanks), layout = reading.vectors(path, x, x), layout_of(x, "x")
    if lacking := [name for name in x if name not in g]:
        raise ValueError(
            f"{path} has no field {_quoted(lacking)}. If the model does not differentiate those, "
            f"they are no unknowns: init again, with --variables {','.join(g) or 'NAME,...'}"
        )
    if (index := first_index(layout.flatten(blanks, "g", float) > 0)) is not None:
        raise ValueError(
            f"{path} is missing a value at {layout.locate(index)}, which is an unknown. If the "
            "model cannot compute at this x, let it write NaN for f"
        )
    return g
