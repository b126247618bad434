"""Whether a stored state belongs with the solver that is asked to carry it on."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from modulopt.geometry.space import Space
from modulopt.recursion import Recursion

Traits = dict[str, Any]


def space_traits(space: Space) -> Traits:
    """What two runs must share for their vectors to mean the same."""
    metric, basis = space.fingerprint()
    return {
        "number of MPI ranks": space.team.size,
        "number of unknowns": space.size,
        "dtype": space.dtype.name,
        "inner product": metric,
        "basis": basis,
    }


def recursion_traits(recursion: Recursion) -> Traits:
    """What two runs must share for one to use the other's pairs."""
    return {
        "preconditioner": type(recursion.preconditioner).__name__,
        "number of pairs": recursion.memory.size,
        **space_traits(recursion.space),
    }


def part_traits(name: str, part: Any) -> Traits:
    """The class of a part, and those of its settings that are plain numbers or words."""
    traits: Traits = {name: type(part).__name__}
    if attrs.has(type(part)):
        for field in attrs.fields(type(part)):
            value = getattr(part, field.name)
            if isinstance(value, int | float | str):
                traits[f"{name}'s {field.name}"] = value
    return traits


def mismatch(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """Describe the first difference. A trait that only one side knows is none."""
    for name, value in stored.items():
        if name not in wanted or value == wanted[name]:
            continue
        if name not in ("inner product", "basis"):
            return f"its {name} is {value}, and this solver's is {wanted[name]}"
        # Fingerprints are sums, whose rounding may change with the machine.
        if not math.isclose(value, wanted[name], rel_tol=1e-9):
            return f"it was made with another {name}"
    return None
