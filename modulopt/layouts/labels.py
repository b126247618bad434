"""The labels of xarray and pandas, whose objects are known by their attributes, unimported."""

import math
import re
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any, NamedTuple

import attrs
import numpy as np

from modulopt._arrays import Vector


def is_array(value: object) -> bool:
    """Whether it is a DataArray."""
    return hasattr(value, "dims") and hasattr(value, "variable")


def is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")


class Axis(NamedTuple):
    size: int
    dimension: Any = None  # xarray's name for it, unless that is a default such as dim_0
    labels: Vector | None = None
    by_default: bool = False  # the labels are pandas's 0, 1, 2, …, which need not mean anything


class Axes(tuple[Axis, ...]):
    """Those of a labelled array."""

    @property
    def dimensions(self) -> tuple[Any, ...]:
        return tuple(axis.dimension for axis in self)


def axes_of(value: Any) -> Axes | None:
    """None, unless it is a DataArray, a Series or a DataFrame."""
    if is_array(value):
        return Axes(
            Axis(
                size,
                None if re.fullmatch(r"dim_\d+", str(name)) else name,
                _comparable(value[name].values) if name in value.xindexes else None,
            )
            for name, size in value.sizes.items()
        )
    if hasattr(type(value), "iloc"):
        return Axes(
            Axis(len(index), None, _comparable(index.to_numpy()), _is_default(index))
            for index in value.axes
        )
    return None


def _is_default(index: Any) -> bool:
    return (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)


def _comparable(labels: Vector) -> Vector:
    """A copy that can be sorted and saved: numbers, dates, or else text."""
    if labels.dtype.kind in "fiumM":
        return labels.copy()
    return np.array([str(label) for label in labels], str)


def aligned(values: Vector, theirs: Axes, ours: Axes, name: str, broadcast: bool = False) -> Vector:
    """`values`, with its axes and its labels in our order. `broadcast` lets it lack some axes."""
    places = _places(theirs, ours, name, broadcast)
    for k, place in enumerate(places):
        if (order := _order(theirs[k], ours[place], name)) is not None:
            values = values.take(order, axis=k)
    lacking = tuple(place for place in range(len(ours)) if place not in places)
    return np.expand_dims(values.transpose(np.argsort(places)), lacking)


def _places(theirs: Axes, ours: Axes, name: str, broadcast: bool) -> tuple[int, ...]:
    """Which of our axes each of theirs is: by its name, or else by its labels."""
    fitting = [
        places
        for places in permutations(range(len(ours)), len(theirs))
        if all(_may_be(axis, ours[place]) for axis, place in zip(theirs, places, strict=True))
    ]
    if not fitting or not (broadcast or len(theirs) == len(ours)):
        raise ValueError(f"{name} has the dimensions {_shown(theirs)}, but x has {_shown(ours)}")
    if len(fitting) == 1:
        return fitting[0]
    scores = {places: sum(_matches(theirs, ours, places)) for places in fitting}
    best = [places for places in fitting if scores[places] == max(scores.values())]
    by_position = tuple(range(len(ours) - len(theirs), len(ours)))
    if len(best) > 1 and len(theirs) < len(ours) and min(_matches(theirs, ours, best[0])) > 1:
        raise ValueError(f"the labels of {name} fit several axes of x: give it the shape of x")
    return by_position if by_position in best else best[0]


def _shown(axes: Axes) -> tuple[Any, ...]:
    return tuple(axis.size if axis.dimension is None else axis.dimension for axis in axes)


def _may_be(theirs: Axis, ours: Axis) -> bool:
    return None in (theirs.dimension, ours.dimension) or theirs.dimension == ours.dimension


def _matches(theirs: Axes, ours: Axes, places: tuple[int, ...]) -> Iterator[int]:
    """For each of their axes: 2 if its labels match, 1 if nothing is against it, and else less."""
    for axis, place in zip(theirs, places, strict=True):
        try:
            _order(axis, ours[place], "")
        except ValueError:
            yield -2 * len(ours)
        else:
            both = axis, ours[place]
            yield 1 if any(one.labels is None or one.by_default for one in both) else 2


def _order(theirs: Axis, ours: Axis, name: str) -> Vector | None:
    """The indices that put their labels in our order, or None if nothing has to move."""
    along = "" if ours.dimension is None else f" along {ours.dimension!r}"
    if theirs.size != ours.size:
        raise ValueError(f"{name} has {theirs.size} entries{along}, but x has {ours.size}")
    if theirs.labels is None or ours.labels is None or _agree(theirs.labels, ours.labels):
        return None
    order: Vector = theirs.labels.argsort()[ours.labels.argsort().argsort()]
    if _agree(theirs.labels[order], ours.labels) and np.unique(ours.labels).size == ours.size:
        return order
    if theirs.by_default or ours.by_default:
        return None
    raise ValueError(f"{name} has other {'coordinates' if along else 'labels'}{along} than x has")


def _agree(theirs: Vector, ours: Vector) -> bool:
    """Whether two rows of labels are the same, but for a rounding to single precision."""
    if theirs.dtype.kind in "fiu" and ours.dtype.kind in "fiu":
        if np.float32 in (theirs.dtype, ours.dtype):
            theirs, ours = theirs.astype(np.float32), ours.astype(np.float32)
        size = float(np.nanmax(abs(ours), initial=0))
        return bool(np.allclose(theirs, ours, rtol=0, atol=1e-13 * size, equal_nan=True))
    return theirs.dtype.kind == ours.dtype.kind and bool(np.array_equal(theirs, ours))


def require_order(theirs: object, ours: Axes | None, name: str) -> None:
    """Refuse a diagonal or a matrix, which acts on the flat unknowns, if its labels are not x's."""
    if not isinstance(theirs, Axes) or ours is None:
        return
    is_matrix = len(theirs) == 2 * len(ours) == 2
    for axes in (
        [Axes([axis._replace(dimension=None)]) for axis in theirs] if is_matrix else [theirs]
    ):
        if len(axes) == len(ours):
            cells = np.arange(math.prod(shape := [axis.size for axis in axes]))
            if (aligned(cells.reshape(shape), axes, ours, name).ravel() != cells).any():
                raise ValueError(f"{name} has the labels of x in another order: reorder it")


def labelled(convert: Callable[[Any], Any], default: Any = attrs.NOTHING) -> Any:
    """A field of a part, whose value's axes are noted in an earlier field, `axes`."""

    def noting(value: Any, part: Any) -> Any:
        object.__setattr__(part, "axes", axes_of(value))
        return convert(value)

    return attrs.field(default=default, converter=attrs.Converter(noting, takes_self=True))


class Positional(np.ndarray):
    """What was computed, by position, from an array with these `axes`."""

    axes: Axes | None = None


def by_position(result: Any, source: Any) -> Any:
    """Mark a bare array that came from a labelled one, so that a solver can check their order."""
    if type(result) is not np.ndarray or (axes := axes_of(source)) is None:
        return result
    marked = result.view(Positional)
    marked.axes = axes
    return marked
