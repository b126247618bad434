"""Variables as labelled arrays, in double precision and with NaN where a value is missing."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.files.netcdf import files
from modulopt.files.netcdf.references import resolved, words

_OF_UNITS = "units", "calendar"


def point(variable: Any) -> Any:
    """A field of x0."""
    meaning = files.meaning(variable)
    stored = np.asarray(variable[...])
    values = meaning.values(stored)
    values[meaning.missing(stored)] = np.nan
    return _labelled(variable, values)


def vectors(
    path: Path, x: Mapping[Any, Any], names: Iterable[Any], broadcast: bool = False
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Those of the fields `names` that a file of g, bounds or the like has; and their blank cells.

    Such a file often has the attributes of x. So its valid range is not heeded, nor a fill value
    of 0, and only the cells that hold another fill value are blank.
    """
    fields, blanks = {}, {}
    with files.opened(path) as file:
        found = files.variables(file)
        for name in (name for name in names if name in found):
            if not files.is_numeric(variable := found[name]):
                raise ValueError(f"its variable {name!r} does not hold numbers")
            meaning, stored = files.meaning(variable), np.asarray(variable[...])
            blank = np.isin(stored, meaning.markers) & (stored != 0)
            cells = np.where(blank, np.nan, meaning.values(stored))
            fields[name] = _like(_labelled(variable, cells, x[name].coords), x[name], broadcast)
            blanks[name] = fields[name].copy(data=blank.reshape(fields[name].shape))
    return fields, blanks


def _like(field: Any, x: Any, broadcast: bool) -> Any:
    """A dimension of length 1 has nothing to reorder, so its name and its label do not matter."""
    field = field.squeeze(drop=True)
    lacking = [d for d, size in x.sizes.items() if size == 1 and d not in field.dims]
    return field if broadcast else field.expand_dims(lacking)


def _labelled(variable: Any, cells: Vector, wanted: Iterable[str] = ()) -> Any:
    """With its coordinates, and those `wanted` even if it does not name them."""
    names = list[str]()
    coordinates = {}
    for dimension in variable.dimensions:
        names.append(dimension + "'" * variable.dimensions[: len(names)].count(dimension))
        if (index := _coordinate(dimension, variable)) is not None and index[0] == (dimension,):
            coordinates[names[-1]] = names[-1:], *index[1:]
    for reference in *words(variable, "coordinates"), *wanted:
        name = reference.rpartition("/")[2]
        if name not in {*names, *coordinates} and (own := _coordinate(reference, variable)):
            coordinates[name] = own
    return require("xarray", "netcdf").DataArray(cells, coordinates, names, attrs=_units(variable))


def _units(variable: Any) -> dict[str, str]:
    return {key: str(variable.__dict__[key]) for key in _OF_UNITS if key in variable.__dict__}


def _coordinate(reference: str, owner: Any) -> tuple[Any, Vector, dict[str, str]] | None:
    """Its dimensions, values and units; if it was written, and lies along the owner's axes."""
    variable = resolved(reference, owner.group())
    if variable is None or (values := _labels(variable)) is None:
        return None
    dimensions = variable.dimensions[: values.ndim]
    sizes = dict(zip(owner.dimensions, owner.shape, strict=True))
    fits = tuple(sizes.get(dimension) for dimension in dimensions) == values.shape
    is_usable = fits and 0 < len(dimensions) == len(set(dimensions))
    return (dimensions, values, _units(variable)) if is_usable else None


def _labels(variable: Any) -> Vector | None:
    stored = np.asarray(variable[...])
    if stored.dtype.kind == "S" and stored.ndim == 2:
        stored = np.ascontiguousarray(stored).view(f"S{stored.shape[1]}")[:, 0]
        return np.char.decode(stored, "utf-8") if "_Encoding" in variable.ncattrs() else stored
    if not files.is_numeric(variable):
        return stored if variable.dtype is str else None
    meaning = files.meaning(variable)
    if (blank := np.isin(stored, meaning.markers)).all():
        return None
    packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
    values = meaning.values(stored) if packed else stored.astype(meaning.stored)
    is_index = variable.dimensions == (variable.name,)
    return values if is_index or not blank.any() else np.where(blank, np.nan, values)
