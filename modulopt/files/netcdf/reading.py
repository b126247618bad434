"""Variables as labelled arrays, in double precision and with NaN where a value is missing."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.files.netcdf import files


def point(variable: Any) -> Any:
    """A field of x0."""
    values = (meaning := files.meaning(variable)).values(np.asarray(variable[...]))
    values[meaning.missing(values)] = np.nan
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
            fields[name], blanks[name] = (
                _like(_labelled(variable, cells), x[name], broadcast)
                for cells in (np.where(blank, np.nan, meaning.values(stored)), blank)
            )
    return fields, blanks


def _like(field: Any, x: Any, broadcast: bool) -> Any:
    """A dimension of length 1 has nothing to reorder, so its name and its label do not matter."""
    field = field.squeeze(drop=True)
    lacking = [d for d, size in x.sizes.items() if size == 1 and d not in field.dims]
    return field if broadcast else field.expand_dims(lacking)


def _labelled(variable: Any, cells: Vector) -> Any:
    names, labels = list[str](), {}
    for dimension in variable.get_dims():
        names.append(dimension.name + "'" * variable.dimensions[: len(names)].count(dimension.name))
        if (own := _labels(dimension)) is not None:
            labels[names[-1]] = own
    return require("xarray", "netcdf").DataArray(cells, labels, names)


def _labels(dimension: Any) -> Vector | None:
    """The values of its coordinate variable, if there is one and it was written."""
    variable = dimension.group().variables.get(dimension.name)
    if variable is None or variable.dimensions[:1] != (dimension.name,):
        return None
    stored = np.asarray(variable[...])
    if stored.dtype.kind == "S" and stored.ndim == 2:
        stored = np.ascontiguousarray(stored).view(f"S{stored.shape[1]}")[:, 0]
        return np.char.decode(stored, "utf-8") if "_Encoding" in variable.ncattrs() else stored
    if stored.ndim != 1 or not files.is_numeric(variable):
        return stored if stored.ndim == 1 and variable.dtype is str else None
    if np.isin(stored, (meaning := files.meaning(variable)).markers).all():
        return None
    packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
    return meaning.values(stored) if packed else stored.astype(meaning.stored)
