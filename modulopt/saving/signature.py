"""Whether a stored state belongs with the solver that is asked to carry it on."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from modulopt._arguments import Adaptive
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.preconditioners.base import Preconditioner

Signature = dict[str, Any]
CAPACITY = "number of pairs", "default number of pairs"  # as a user chose it, or did not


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
    if attrs.has(type(part)):
        for field in attrs.fields(type(part)):
            if field.name.startswith("_") or not hasattr(part, field.name):
                continue
            value = getattr(part, field.name)
            if isinstance(value, np.ndarray):
                value = f"an array with the checksum {zlib.crc32(np.ascontiguousarray(value).data)}"
            if value is None or isinstance(value, int | float | str):
                signature[f"{name}'s {field.name}"] = value
    return signature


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
        # Fingerprints are sums, whose rounding may change with the machine.
        if not math.isclose(value, wanted[name], rel_tol=1e-9):
            return f"it was made with another {name}, or another scale"
    return None
