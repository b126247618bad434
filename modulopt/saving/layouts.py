"""A form and a scale as a tree of lists, dicts, numbers and arrays, and back."""

from typing import Any

from modulopt._arrays import Shape, Vector
from modulopt.layouts.arrays import Field, Layout
from modulopt.layouts.labels import Auxiliary, Axes, Axis
from modulopt.layouts.trees import Constant, Fields, PythonFloat
from modulopt.layouts.units import Clock
from modulopt.saving import containers
from modulopt.saving.labels import checked_key, dataset_from, describe_dataset, label, label_from


def describe(layout: Layout, scale: Vector | None) -> dict[str, Any]:
    """Nothing, for a plain array with no scale. What cannot be saved raises TypeError."""
    tree: dict[str, Any] = {} if scale is None else {"scale": scale}
    if isinstance(layout, Field):
        return tree | {"field": _field(layout, labelled=True)}
    return tree | (_fields(layout, "x0") if isinstance(layout, Fields) else {})


def _fields(layout: Fields, name: str) -> dict[str, Any]:
    if isinstance(layout, Constant):
        return {"constant": containers.constant(layout.value, name)}
    alone = layout.template is None
    fields = {}
    for key, field in layout.fields.items():
        checked_key(key, name)
        if isinstance(field, Fields):
            fields[key] = _fields(field, f"{name}[{key!r}]")
        elif isinstance(field, Field):
            fields[key] = _field(field, alone)
    return {
        "fields": fields,
        "dataset": None if alone else describe_dataset(layout.template),
        **containers.describe(layout.container, list(fields), name),
    }


def rebuild(tree: dict[str, Any], shape: Shape) -> tuple[Layout, Vector | None]:
    layout = Layout(shape)
    if "field" in tree:
        layout = _field_from(tree["field"], None)
    elif "fields" in tree:
        layout = _fields_from(tree)
    return layout, tree.get("scale")


def _fields_from(tree: dict[str, Any]) -> Fields:
    whole = tree["dataset"] and dataset_from(tree["dataset"])
    fields: dict[Any, Layout] = {}
    for key, own in tree["fields"].items():
        if "fields" in own:
            fields[key] = _fields_from(own)
        elif "constant" in own:
            fields[key] = Constant(containers.constant_from(own["constant"]))
        else:
            fields[key] = _field_from(own, whole and whole[key])
    return Fields(fields, whole, containers.rebuild(tree, list(fields)))


def _field(field: Field, labelled: bool) -> dict[str, Any]:
    if isinstance(field, PythonFloat):
        return {"float": True}
    tree: dict[str, Any] = {
        "shape": field.shape,
        "unknown": field.unknown,
        "complex": field.is_complex,
        "alone": field.alone,
    }
    for key, value in ("hidden", field.hidden), ("fill_value", field.fill_value):
        tree[key] = label(value, key) if field.is_complex else value
    if (template := field.template) is None:
        tree["axes"] = field.axes and [label(tuple(axis), "axes") for axis in field.axes]
        if field.axes and field.axes.auxiliaries:
            tree["auxiliaries"] = label(field.axes.auxiliaries, "coords")
    elif labelled:
        tree["name"] = checked_key(template.name, "x0")
        tree["labels"] = describe_dataset(template.to_dataset(name=""))
    return tree


def _field_from(tree: dict[str, Any], template: Any) -> Field:
    if "float" in tree:
        return PythonFloat()
    if "labels" in tree:
        template = dataset_from(tree["labels"])[""]
        template.name = tree["name"]
    masked = (tree[key] for key in ("hidden", "fill_value"))
    hidden, fill_value = (label_from(v) if isinstance(v, tuple) else v for v in masked)
    flags = tree.get("complex", False), tree.get("alone", False)
    axes = _axes_from(tree)
    return Field(tree["shape"], tree["unknown"], hidden, fill_value, template, axes, *flags)


def _axes_from(tree: dict[str, Any]) -> Axes | None:
    axes = Axes(_with_clock(Axis(*label_from(axis))) for axis in tree.get("axes") or [])
    others = label_from(tree["auxiliaries"]) if "auxiliaries" in tree else {}
    axes.auxiliaries = {name: _with_clock(Auxiliary(*own)) for name, own in others.items()}
    return axes or None


def _with_clock(labels: Any) -> Any:
    return labels._replace(clock=labels.clock and Clock(*labels.clock))
