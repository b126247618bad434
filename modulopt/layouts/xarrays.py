"""xarray's objects without their values, from which an x is given back with its labels."""

from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._warnings import warn
from modulopt.layouts import cf


def _nothing(shape: tuple[int, ...]) -> Vector:
    return np.broadcast_to(0.0, shape)


def _own(template: Any) -> Any:
    """`template`, with coordinates that neither the user nor a simulator can change."""
    template = template.copy(deep=False)
    for name, coordinate in list(template.coords.items()):
        if name not in template.xindexes and isinstance(coordinate.dtype, np.dtype):
            values = np.array(coordinate.values)
            values.flags.writeable = False
            template.coords[name] = coordinate.variable.copy(data=values)
    return template


def labels_only(array: Any) -> Any:
    """A DataArray's labels without its values."""
    template = _own(array.copy(deep=False, data=_nothing(array.shape)))
    _make_exact(template.variable)
    return template


def dataset_labels_only(dataset: Any, name: str) -> Any:
    """The same for a Dataset."""
    for key, array in dataset.items():
        if array.dtype.kind not in "fiuc":
            raise TypeError(
                f"{name}[{key!r}] holds {array.dtype} values, which cannot be unknowns: drop it, "
                f"or make it a coordinate with set_coords({key!r})"
            )
    nothing = {key: _nothing(array.shape) for key, array in dataset.items()}
    template = _own(dataset.copy(deep=False, data=nothing))
    for key in template:
        _make_exact(template.variables[key])
    return template


def _meaning(variable: Any) -> cf.Meaning:
    """That of the file from which it was read, if any."""
    return cf.Meaning(variable.encoding.get("dtype", float), variable.attrs | variable.encoding)


def _without(entries: dict[Any, Any], *names: str) -> dict[Any, Any]:
    return {key: value for key, value in entries.items() if key not in names}


def _make_exact(variable: Any) -> None:
    """Drop what would make ``to_netcdf`` round other values than those read, or misstate them."""
    rounding = [key for key in variable.attrs | variable.encoding if cf.is_rounding(str(key))]
    encoding = _without(variable.encoding, *rounding, "significant_digits", "quantize_mode")
    if _meaning(variable).is_packed:
        encoding = _without(encoding, "dtype", *cf.PACKING, *cf.MARKERS)
        rounding += cf.VALIDITY if variable.encoding.keys() & set(cf.PACKING) else ()
    elif np.unique(np.hstack([encoding.get(key, []) for key in cf.MARKERS])).size > 1:
        encoding = _without(encoding, "missing_value")  # xarray writes only one marker
    variable.attrs = _without(variable.attrs, *rounding, cf.ACTUAL_RANGE)
    variable.encoding = encoding


def missing(array: Any, values: Vector) -> Vector:
    """NaN; and in what was read from a file, the cells that xarray leaves though CF does not."""
    if "dtype" not in array.encoding or values.dtype.kind == "c":
        return np.asarray(np.isnan(values))
    meaning = _meaning(array.variable)
    with np.errstate(all="ignore"):
        if meaning.is_packed:
            return meaning.surely_missing(values)
        absent = meaning.missing(values.astype(meaning.stored))
    if doubt := meaning.doubt(values[~absent], array.name):
        warn(doubt)
    return absent


def filled(template: Any, cells: Any) -> Any:
    """A DataArray with these cells, or a Dataset with such a dict.

    It has no valid range or fill value that would make one of them read as missing.
    """
    labelled = template.copy(deep=False, data=cells)
    named = isinstance(cells, dict)
    for variable in [labelled.variables[key] for key in cells] if named else [labelled.variable]:
        if (variable.attrs | variable.encoding).keys() & {*cf.VALIDITY, *cf.MARKERS}:
            meaning, values = _meaning(variable), variable.values.real
            with np.errstate(over="ignore"):
                written = values[~np.isnan(values)].astype(meaning.stored)
            if meaning.missing(written).any():
                variable.attrs = _without(variable.attrs, *cf.VALIDITY, *cf.MARKERS)
                variable.encoding = _without(variable.encoding, *cf.MARKERS)
    return labelled
