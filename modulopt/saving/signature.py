"""Whether a stored state belongs with the solver that is asked to carry it on."""

import math
import os
import zlib
from collections.abc import Mapping
from numbers import Number
from typing import Any

import attrs
import numpy as np

from modulopt._arguments import Adaptive
from modulopt._arrays import Vector
from modulopt.geometry.space import Space
from modulopt.layouts.order import reordering
from modulopt.memory.base import Memory
from modulopt.preconditioners.base import Preconditioner

Signature = dict[str, Any]
CAPACITY = "number of pairs", "default number of pairs"  # as a user chose it, or did not
_ROUNDING = 1e-9  # of fingerprints, which are sums, and may change with the machine


def space_signature(space: Space) -> Signature:
    """What two runs must share for their vectors to mean the same."""
    metric, basis = space.fingerprint
    return {
        "number of MPI ranks": space.comm.size,
        "number of unknowns": space.size,
        "form of x": space.layout.signature(),
        "dtype": space.dtype.name,
        "inner product": metric,
        "basis": basis,
    }


def geometry_signature(space: Space) -> Signature:
    """The same but for the form of x, where that is known to fit."""
    return {name: value for name, value in space_signature(space).items() if name != "form of x"}


def carried_over(
    source: Space, target: Space, waived: Signature
) -> tuple[Vector | None, str | None]:
    """Any reordering that a warm start's vectors need, and any reason why they do not fit.

    Fields are matched by name, and cells by their labels.
    """
    order = reordering(source.layout, target.layout, "warm_start")
    if order is None:
        return None, mismatch(space_signature(source) | waived, space_signature(target) | waived)
    theirs, ours = (space.metric.diagonal() for space in (source, target))
    if theirs is None or ours is None:
        return None, "its fields are in another order, and the inner product is not diagonal"
    if not np.allclose(np.broadcast_to(theirs, order.size)[order], ours, rtol=_ROUNDING, atol=0):
        return None, "field by field, it was made with another inner product, or another scale"
    by_position = {"inner product": 0, "basis": 0}
    return order, mismatch(
        geometry_signature(source) | by_position, geometry_signature(target) | by_position
    )


def pair_signature(preconditioner: Preconditioner) -> Signature:
    """What two runs in one space must share for one to use the other's pairs."""
    return {"preconditioner": type(preconditioner).__name__}


def capacity_signature(memory: Memory) -> Signature:
    """The default memory resumes a run of any size, and another memory only one of its own.

    But 10 pairs, which the default always had in format 1, may still stand in for it.
    """
    if memory.by_default:
        return {}
    return dict.fromkeys(CAPACITY[:1] if memory.size == 10 else CAPACITY, memory.size)


def part_signature(name: str, part: Any) -> Signature:
    """The class of a part, and those of its settings that are numbers, words or arrays."""
    signature: Signature = {name: type(part).__name__}
    for field in attrs.fields(type(part)) if attrs.has(type(part)) else ():
        if not field.name.startswith("_") and hasattr(part, field.name):
            signature |= _setting(name, field.name, getattr(part, field.name))
    return signature | attribute_signature(name, part)


def attribute_signature(name: str, part: Any) -> Signature:
    """What an ordinary ``__init__`` has set. Files may be moved, so paths are left out."""
    fields = attrs.fields_dict(type(part)) if attrs.has(type(part)) else {}
    signature: Signature = {}
    for key, value in getattr(part, "__dict__", {}).items():
        if key not in fields and not (isinstance(value, str) and os.path.dirname(value)):
            signature |= _setting(name, key, value)
    return signature


def _setting(name: str, key: str, value: Any) -> Signature:
    if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
        value = value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        value = f"an array with the checksum {zlib.crc32(data)}"
    elif isinstance(value, list | tuple) and all(isinstance(v, Number | str) for v in value):
        value = f"({', '.join(map(str, value))})"
    elif isinstance(value, complex | np.dtype) or (isinstance(value, float) and math.isnan(value)):
        value = str(value)
    is_plain = value is None or isinstance(value, int | float | str)
    return {f"{name}'s {key}": value} if is_plain else {}


def unchanged(first: Signature, last: Signature) -> Signature:
    """An attribute that a run has changed, such as a count of calls, is no setting."""
    return {name: value for name, value in first.items() if last.get(name) == value}


def outline(value: Any) -> str:
    """A setting in words, less the arrays, functions and paths that are each MPI rank's own."""
    if isinstance(value, Adaptive):
        return "the default"
    if value is None or isinstance(value, int | float | str | np.dtype):
        return str(value)
    if attrs.has(type(value)):
        names = (f.name for f in attrs.fields(type(value)) if not f.name.startswith("_"))
        own = (f"{name}={outline(getattr(value, name, None))}" for name in names)
        return f"{type(value).__name__}({', '.join(own)})"
    return "..."


def mismatch(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """Describe the first difference. An entry that only one side has is ignored."""
    for name, value in stored.items():
        if name not in wanted or value == wanted[name]:
            continue
        if name not in ("inner product", "basis"):
            return f"its {name} is {value}, and this solver's is {wanted[name]}"
        if not math.isclose(value, wanted[name], rel_tol=_ROUNDING):
            return f"it was made with another {name}, or another scale"
    return None
