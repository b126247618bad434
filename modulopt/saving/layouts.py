"""A form and a scale as a tree of lists, dicts, numbers and arrays, and back."""

import datetime
from collections import namedtuple
from contextlib import suppress
from typing import Any

import numpy as np

from modulopt._arrays import Shape, Vector
from modulopt._extras import require
from modulopt.layouts.arrays import Field, Layout
from modulopt.layouts.labels import Axes, Axis
from modulopt.layouts.trees import Fields

_KINDS: dict[str, type] = {kind.__name__: kind for kind in (dict, list, tuple, type(None))}
_CLOCK = "year", "month", "day", "hour", "minute", "second", "microsecond"


def describe(layout: Layout, scale: Vector | None) -> dict[str, Any]:
    """Nothing, for a plain array with no scale."""
    tree: dict[str, Any] = {} if scale is None else {"scale": scale}
    return tree | _described(layout)


def _described(layout: Layout) -> dict[str, Any]:
    if isinstance(layout, Field):
        return {"field": _field(layout, labelled=True)}
    if not isinstance(layout, Fields):
        return {}
    alone = layout.template is None
    fields = {
        key: _field(field, alone) if isinstance(field, Field) else _described(field)
        for key, field in layout.fields.items()
    }
    dataset = None if alone else _dataset(layout.template)
    return {"fields": fields, "dataset": dataset, "kind": layout.kind.__name__}


def rebuild(tree: dict[str, Any], shape: Shape) -> tuple[Layout, Vector | None]:
    layout = Layout(shape)
    if "field" in tree:
        layout = _field_from(tree["field"], None)
    elif "fields" in tree:
        layout = _fields_from(tree)
    return layout, tree.get("scale")


def _fields_from(tree: dict[str, Any]) -> Fields:
    whole = tree["dataset"] and _dataset_from(tree["dataset"])
    fields: dict[Any, Layout] = {
        key: _fields_from(own) if "fields" in own else _field_from(own, whole and whole[key])
        for key, own in tree["fields"].items()
    }
    name = tree.get("kind", "dict")  # no code is loaded, so a named tuple's class is made anew
    return Fields(fields, whole, _KINDS.get(name) or namedtuple(name, list(fields), rename=True))


def _field(field: Field, labelled: bool) -> dict[str, Any]:
    tree: dict[str, Any] = {
        "shape": field.shape,
        "unknown": field.unknown,
        "complex": field.is_complex,
        "alone": field.alone,
    }
    for key, value in ("hidden", field.hidden), ("fill_value", field.fill_value):
        tree[key] = _label(value, key) if field.is_complex else value
    if (template := field.template) is None:
        tree["axes"] = field.axes and [_label(tuple(axis), "axes") for axis in field.axes]
    elif labelled:
        tree["name"], tree["labels"] = template.name, _dataset(template.to_dataset(name=""))
    return tree


def _field_from(tree: dict[str, Any], template: Any) -> Field:
    if "labels" in tree:
        template = _dataset_from(tree["labels"])[""]
        template.name = tree["name"]
    masked = (tree[key] for key in ("hidden", "fill_value"))
    hidden, fill_value = (_label_from(v) if isinstance(v, tuple) else v for v in masked)
    axes = Axes(Axis(*_label_from(axis)) for axis in tree.get("axes") or []) or None
    flags = tree.get("complex", False), tree.get("alone", False)
    return Field(tree["shape"], tree["unknown"], hidden, fill_value, template, axes, *flags)


def _dataset(dataset: Any) -> dict[str, Any]:
    stacked = {k: list(index.names) for k, index in dataset.indexes.items() if k in dataset.dims}
    stacked = {dimension: levels for dimension, levels in stacked.items() if len(levels) > 1}
    records = sorted(dataset.encoding.get("unlimited_dims", ()), key=str)
    dataset = dataset.reset_index(list(stacked))
    variables = {}
    for name, variable in dataset.variables.items():
        encoding = {}
        for key, hint in variable.encoding.items():
            with suppress(TypeError):  # these only advise a writer of files
                encoding[key] = _label(hint, key)
        variables[name] = {
            "dims": variable.dims,
            "shape": variable.shape,
            "values": _label(variable.values, name) if name in dataset.coords else None,
            "attrs": _label(variable.attrs, name),
            "encoding": ("dict", encoding),
        }
    attributes = _label(dataset.attrs, "attrs")
    return {"variables": variables, "attrs": attributes, "stacked": stacked, "records": records}


def _dataset_from(tree: dict[str, Any]) -> Any:
    xarray, fields, coordinates = require("xarray", "netcdf"), dict[Any, Any](), dict[Any, Any]()
    for name, own in tree["variables"].items():
        labels_only = own["values"] is None
        values = np.broadcast_to(0.0, own["shape"]) if labels_only else _label_from(own["values"])
        (values := np.asarray(values)).flags.writeable = False
        trimmings = _label_from(own["attrs"]), _label_from(own["encoding"])
        (fields if labels_only else coordinates)[name] = xarray.Variable(
            own["dims"], values, *trimmings
        )
    dataset = xarray.Dataset(fields, coordinates, _label_from(tree["attrs"]))
    dataset = dataset.set_index(tree["stacked"]) if tree["stacked"] else dataset
    if records := tree.get("records"):
        dataset.encoding["unlimited_dims"] = set(records)
    return dataset


def _label(value: Any, owner: object) -> tuple[Any, ...]:
    """A coordinate's values or an attribute, as its kind and its content."""
    if isinstance(value, np.ndarray | np.generic):
        array, kind = np.asarray(value), "array" if isinstance(value, np.ndarray) else "scalar"
        if array.dtype.kind == "O":
            return "objects", array.shape, [_label(item, owner) for item in array.flat]
        return kind, array.shape, array.dtype.str, np.frombuffer(array.tobytes(), np.uint8)
    if value is None or isinstance(value, int | float | str):
        return "plain", value
    if isinstance(value, list | tuple | bytes):
        kind = (
            "list" if isinstance(value, list) else "tuple" if isinstance(value, tuple) else "bytes"
        )
        return kind, [_label(item, owner) for item in value]
    if isinstance(value, dict):
        return "dict", {key: _label(item, f"{owner}.{key}") for key, item in value.items()}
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


def _label_from(label: tuple[Any, ...]) -> Any:
    match label:
        case "array" | "scalar" as kind, shape, dtype, data:
            array = np.frombuffer(data.tobytes(), dtype).reshape(shape).copy()
            return array if kind == "array" else array[()]
        case "objects", shape, items:
            return np.fromiter(map(_label_from, items), object).reshape(shape)
        case "list" | "tuple" | "bytes" as kind, items:
            return {"list": list, "tuple": tuple, "bytes": bytes}[kind](map(_label_from, items))
        case "dict", items:
            return {key: _label_from(item) for key, item in items.items()}
        case "dtype", name:
            return np.dtype(name)
        case "datetime" | "date" as kind, text:
            return getattr(datetime, kind).fromisoformat(text)
        case "cftime", clock, calendar:
            return _cftime(clock, calendar)
    return label[1]


def _cftime(clock: list[int], calendar: str) -> Any:
    cftime = require("cftime", "netcdf")
    origin = cftime.num2date(0, "days since 2000-01-01", calendar)  # which has the calendar's class
    return type(origin)(*clock)
