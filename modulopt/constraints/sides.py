"""The lower and the upper side of a box, from any of the ways in which users write bounds."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from modulopt._arrays import Vector
from modulopt._warnings import warn
from modulopt.layouts.arrays import Layout
from modulopt.layouts.trees import Fields

Keys: TypeAlias = tuple[Any, ...]  # the way down a tree
Sides: TypeAlias = tuple[Vector, Vector]


def sides_of(bounds: Any, layout: Layout) -> Sides:
    """Each is flat, or one number of no dimension for all."""
    if isinstance(layout, Fields):
        return _of_tree(bounds, layout, ())
    if isinstance(bounds, Mapping):
        raise TypeError("bounds goes by name, but x is an array and has no named fields")
    return _of_pair(_as_pair(bounds, layout, ()), layout, ())


def _of_pair(pair: Any, layout: Layout, where: Keys) -> Sides:
    of = "".join(f" of {key!r}" for key in reversed(where))
    return (
        layout.entries(pair[0], f"the lower bound{of}", -np.inf, same_units=True),
        layout.entries(pair[1], f"the upper bound{of}", np.inf, same_units=True),
    )


def _path(where: Keys) -> str:
    return "bounds" + "".join(f"[{key!r}]" for key in where)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _of_tree(bounds: Any, layout: Layout, where: Keys) -> Sides:
    """At any level, `bounds` is None, or (lower, upper), or follows the tree further down."""
    if bounds is None:
        return _of_pair((None, None), layout, where)
    if not isinstance(layout, Fields):
        return _of_pair(_as_pair(bounds, layout, where), layout, where)
    if _names_fields(bounds, layout):
        return _by_child(bounds, layout, where)
    if layout.is_sequence and isinstance(bounds, tuple | list):
        if len(bounds) == len(layout.fields) == 2:
            return _either_way(bounds, layout, where)
        if len(bounds) != 2:
            return _by_child(bounds, layout, where)
    if not (where or _is_pair(bounds)):
        bounds = _as_pair(bounds, layout, where)
    if not _is_pair(bounds):
        raise TypeError(f"{_path(where)} must be the pair (lower, upper), not {bounds!r:.60}")
    return _of_pair(bounds, layout, where)


def _names_fields(bounds: Any, layout: Fields) -> bool:
    """A named tuple may be (lower, upper) instead."""
    named = layout.named_parts(bounds)
    if named is not None and isinstance(bounds, tuple):
        return any(name in layout.fields for name in named)
    return named is not None


def _by_child(bounds: Any, layout: Fields, where: Keys) -> Sides:
    given = layout.some_children(bounds, _path(where))
    own = {k: _of_tree(given.get(k), field, (*where, k)) for k, field in layout.fields.items()}
    return layout.joined(lambda key, _: own[key][0]), layout.joined(lambda key, _: own[key][1])


def _either_way(bounds: Any, layout: Fields, where: Keys) -> Sides:
    """Two items for two fields: a pair for each, or (lower, upper)? If both fit, types decide."""
    try:
        each = _by_child(bounds, layout, where)
    except (TypeError, ValueError):
        with suppress(TypeError, ValueError):
            return _of_pair(bounds, layout, where)
        raise
    try:
        sides = _of_pair(bounds, layout, where)
    except (TypeError, ValueError):
        return each
    if (sides[0] > sides[1]).any() or all((a == b).all() for a, b in zip(each, sides, strict=True)):
        return each
    like_x = type(bounds) is layout.kind
    like_sides = type(bounds) is tuple and all(_is_like_a_side(side, layout) for side in bounds)
    if like_x == like_sides:
        first, second = layout.fields
        raise ValueError(
            f"{_path(where)} could be (lower, upper), or such a pair for each of the two "
            f"items. Give them by position or by name, as in {{{first!r}: (lower, upper), "
            f"{second!r}: (lower, upper)}}"
        )
    return each if like_x else sides


def _is_like_a_side(value: Any, layout: Fields) -> bool:
    if hasattr(layout.kind, "_fields"):
        return type(value) is not tuple
    return value is None or type(value) in (layout.kind, dict)


def _as_pair(bounds: Any, layout: Layout, where: Keys) -> tuple[Any, Any]:
    """(lower, upper), from that pair or from either of SciPy's forms."""
    if bounds is None:
        return None, None
    if _is_scipy_object(bounds) and (sides := scipy_sides(bounds)):
        return sides
    if isinstance(bounds, tuple | list) or (isinstance(bounds, np.ndarray) and bounds.ndim):
        if len(bounds) == 2:
            return _of_two_items(bounds, layout, _path(where))
        if len(bounds) == layout.size and (sides := scipy_sides(bounds)):
            return sides
    raise TypeError(
        f"{_path(where)} must be the pair (lower, upper), or a list of one (min, max) for each of "
        f"the {layout.size} unknowns, not {bounds!r:.60}"
    )


def _of_two_items(bounds: Any, layout: Layout, name: str) -> tuple[Any, Any]:
    """Our form, unless a None shows SciPy's. It warns where the writing suggests the other."""
    written_as_ours = isinstance(bounds, tuple) and not all(isinstance(p, tuple) for p in bounds)
    if not written_as_ours:
        _refuse_equal_pairs(bounds, name)
    may_be_pairs = layout.size == 2 or layout.shape[-1:] == (2,)
    if not may_be_pairs or (as_scipy := scipy_sides(bounds)) is None or as_scipy[0].ndim != 1:
        return bounds[0], bounds[1]
    (a, c), (b, d) = (side.tolist() for side in as_scipy)
    x = "x[" if layout.size == 2 else "x[..., "
    scipy = f"{x}0] in [{a}, {b}] and {x}1] in [{c}, {d}]"
    if any(end is None for pair in bounds for end in pair):
        if written_as_ours:
            warn(
                f"{name} holds None, so it is taken as SciPy's pairs (min, max): {scipy}. For "
                "that, write a list of tuples. For (lower, upper), write ±inf in place of None"
            )
        return as_scipy
    both_fit = a <= b and c <= d and b != c and max(a, c) < np.inf and min(b, d) > -np.inf
    if both_fit and not written_as_ours:
        warn(
            f"{name} is a list of two pairs, and is taken as (lower, upper): {x}0] in [{a}, {c}] "
            f"and {x}1] in [{b}, {d}]. For that, write the tuple ([{a}, {b}], [{c}, {d}]). SciPy "
            f"would take {scipy}: for that, write ([{a}, {c}], [{b}, {d}])"
        )
    return bounds[0], bounds[1]


def _refuse_equal_pairs(bounds: Any, name: str) -> None:
    """Pairs (min, max) that are all alike would, as (lower, upper), fix every variable."""
    try:
        ends = np.asarray(bounds, float) if np.shape(bounds[0])[-1:] == (2,) else None
    except (TypeError, ValueError):
        return
    if ends is not None and (ends[0] == ends[1]).all() and (ends[..., 0] != ends[..., 1]).any():
        low, high = ends.reshape(-1, 2)[0].tolist()
        raise ValueError(
            f"{name} could be SciPy's pairs (min, max), such as [{low}, {high}]; or (lower, upper) "
            "with both sides equal, which fixes every variable. For the pairs, write "
            "tuple(np.moveaxis(bounds, -1, 0)), or just "
            f"({low}, {high}) if all are alike. To fix the variables, write a tuple of two arrays"
        )


def _is_scipy_object(bounds: Any) -> bool:
    return hasattr(bounds, "lb") and hasattr(bounds, "ub")


def scipy_sides(pairs: Any) -> Sides | None:
    """The sides of SciPy's ``Bounds``, or of its list of (min, max); None if it is neither."""
    if _is_scipy_object(pairs):
        return np.squeeze(pairs.lb), np.squeeze(pairs.ub)
    try:
        ends = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs]
        lower, upper = np.array([(np.squeeze(a), np.squeeze(b)) for a, b in ends], float).T
    except (TypeError, ValueError):
        return None
    return lower, upper
