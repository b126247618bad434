"""Keys, coordinates and attributes, as trees of lists, dicts, numbers and arrays, and back."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np

from modulopt._extras import require
from modulopt.layouts.labels import values_of

_CLOCK = "year", "month", "day", "hour", "minute", "second", "microsecond"


def checked_key(key: Any, owner: object) -> Any:
    """A key that will find its field again after a resume, though perhaps in a plainer type."""
    if not _comes_back(key):
        raise TypeError(
            f"cannot save the key {key!r:.60} of {owner}, which is a {type(key).__name__}: make "
            "it text, a number, or a tuple of those"
        )
    return key


def _comes_back(key: Any) -> bool:
    if type(key) is tuple:
        return all(map(_comes_back, key))
    if isinstance(key, np.generic) and key.dtype.kind in "fiub":
        return bool(key == key)
    return key is None or (isinstance(key, int | float | str) and bool(key == key))


def describe_dataset(dataset: Any) -> dict[str, Any]:
    stacked = {k: list(index.names) for k, index in dataset.indexes.items() if k in dataset.dims}
    stacked = {dimension: levels for dimension, levels in stacked.items() if len(levels) > 1}
    records = sorted(dataset.encoding.get("unlimited_dims", ()), key=str)
    dataset = dataset.reset_index(list(stacked))
    variables = {}
    for name, variable in dataset.variables.items():
        encoding = {}
        for key, hint in variable.encoding.items():
            with suppress(TypeError):  # these only advise a writer of files
                encoding[key] = label(hint, key)
        variables[checked_key(name, "x0")] = {
            "dims": checked_key(variable.dims, f"the dimensions of {name}"),
            "shape": variable.shape,
            "values": _coordinate(variable, name) if name in dataset.coords else None,
            "attrs": label(variable.attrs, name),
            "encoding": ("dict", encoding),
        }
    attributes = label(dataset.attrs, "attrs")
    return {"variables": variables, "attrs": attributes, "stacked": stacked, "records": records}


def dataset_from(tree: dict[str, Any]) -> Any:
    xarray, fields, coordinates = require("xarray", "netcdf"), dict[Any, Any](), dict[Any, Any]()
    for name, own in tree["variables"].items():
        labels_only = own["values"] is None
        values = (
            np.broadcast_to(0.0, own["shape"]) if labels_only else _coordinate_from(own["values"])
        )
        trimmings = label_from(own["attrs"]), label_from(own["encoding"])
        (fields if labels_only else coordinates)[name] = xarray.Variable(
            own["dims"], values, *trimmings
        )
    dataset = xarray.Dataset(fields, coordinates, label_from(tree["attrs"]))
    dataset = dataset.set_index(tree["stacked"]) if tree["stacked"] else dataset
    if records := tree.get("records"):
        dataset.encoding["unlimited_dims"] = set(records)
    return dataset


def _coordinate(variable: Any, name: object) -> tuple[Any, ...]:
    """NumPy's array would lack a time zone, or the list of categories."""
    dtype = variable.dtype
    values = label(values_of(variable), name)
    if getattr(dtype, "categories", None) is not None:
        return "categories", values, label(dtype.categories.to_numpy(), name), dtype.ordered
    if (zone := getattr(dtype, "tz", None)) is None:
        return values
    pandas = require("pandas", "netcdf")
    with suppress(Exception):  # each library of zones has its own error for an unknown name
        pandas.DatetimeTZDtype(tz=str(zone))
        return "zoned", values, str(zone)
    raise TypeError(
        f"cannot save the label {name} of x0, whose time zone {zone} has no standard name: give it "
        "one, as tz_convert('UTC') does"
    )


def _coordinate_from(saved: tuple[Any, ...]) -> Any:
    match saved:
        case "categories", values, categories, ordered:
            pandas = require("pandas", "netcdf")
            return pandas.CategoricalIndex(label_from(values), label_from(categories), ordered)
        case "zoned", utc, zone:
            pandas = require("pandas", "netcdf")
            return pandas.DatetimeIndex(label_from(utc), tz="UTC").tz_convert(zone)
    values = np.asarray(label_from(saved))
    values.flags.writeable = False
    return values


def label(value: Any, owner: object) -> tuple[Any, ...]:
    """A coordinate's values or an attribute, as its kind and its content."""
    if isinstance(value, np.ndarray | np.generic):
        array, kind = np.asarray(value), "array" if isinstance(value, np.ndarray) else "scalar"
        if array.dtype.kind == "O":
            return "objects", array.shape, [label(item, owner) for item in array.flat]
        return kind, array.shape, array.dtype.str, np.frombuffer(array.tobytes(), np.uint8)
    if value is None or isinstance(value, int | float | complex | str):
        return "plain", value
    if isinstance(value, list | tuple | bytes):
        kind = (
            "list" if isinstance(value, list) else "tuple" if isinstance(value, tuple) else "bytes"
        )
        return kind, [label(item, owner) for item in value]
    if isinstance(value, dict):
        keys = (checked_key(key, f"the label {owner} of x0") for key in value)
        return "dict", {key: label(value[key], f"{owner}.{key}") for key in keys}
    if isinstance(value, np.dtype):
        return "dtype", value.str
    if isinstance(value, datetime.date):
        return "datetime" if isinstance(value, datetime.datetime) else "date", value.isoformat()
    if hasattr(value, "calendar"):
        return "cftime", [getattr(value, unit) for unit in _CLOCK], value.calendar
    raise TypeError(
        f"cannot save the label {owner} of x0, which holds a {type(value).__name__}: "
        "make it numbers, text or dates"
    )


def label_from(saved: tuple[Any, ...]) -> Any:
    match saved:
        case "array" | "scalar" as kind, shape, dtype, data:
            array = np.frombuffer(data.tobytes(), dtype).reshape(shape).copy()
            return array if kind == "array" else array[()]
        case "objects", shape, items:
            return np.fromiter(map(label_from, items), object).reshape(shape)
        case "list" | "tuple" | "bytes" as kind, items:
            return {"list": list, "tuple": tuple, "bytes": bytes}[kind](map(label_from, items))
        case "dict", items:
            return {key: label_from(item) for key, item in items.items()}
        case "dtype", name:
            return np.dtype(name)
        case "datetime" | "date" as kind, text:
            return getattr(datetime, kind).fromisoformat(text)
        case "cftime", clock, calendar:
            return _cftime(clock, calendar)
    return saved[1]


def _cftime(clock: list[int], calendar: str) -> Any:
    cftime = require("cftime", "netcdf")
    origin = cftime.num2date(0, "days since 2000-01-01", calendar)  # which has the calendar's class
    return type(origin)(*clock)
