"""The labels of xarray and pandas, whose objects are known by their attributes, unimported."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import attrs
import numpy as np

from modulopt._arrays import Vector
from modulopt.layouts.units import Clock

_UNNAMED = re.compile(r"(phony_)?dim_\d+'*")  # by xarray, and by NetCDF in a plain HDF5 file
_SINGLE_ROUNDING = 2.0**-23
_SHARE_OF_RANGE = 1e-3  # beyond which two coordinates differ, however far they are from 0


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
    clock: Clock | None = None  # if the labels are dates, as numbers


class Auxiliary(NamedTuple):
    """A coordinate that is no index, such as the stations' names or a latitude on two axes."""

    places: tuple[int, ...]  # the axes along which it lies
    values: Vector
    clock: Clock | None = None


class Axes(tuple[Axis, ...]):
    """Those of a labelled array."""

    auxiliaries: Mapping[Any, Auxiliary] = {}

    @property
    def dimensions(self) -> tuple[Any, ...]:
        return tuple(axis.dimension for axis in self)

    @property
    def has_names(self) -> bool:
        """Whether there is one axis, and its labels are words."""
        return len(self) == 1 and self[0].labels is not None and self[0].labels.dtype.kind == "U"


def named_axis(names: Sequence[str]) -> Axes:
    return Axes([Axis(len(names), None, np.array(names, str))])


def axes_of(value: Any) -> Axes | None:
    """None, unless it is a DataArray, a Series or a DataFrame."""
    if is_array(value):
        axes = Axes(_axis(value, name) for name in value.dims)
        axes.auxiliaries = {
            name: Auxiliary(
                value.get_axis_num(own.dims), _comparable(values_of(own)), Clock.of(own)
            )
            for name, own in value.coords.variables.items()
            if own.size > 1 and name not in value.xindexes
        }
        return axes
    if hasattr(type(value), "iloc"):
        return Axes(
            Axis(len(index), None, _comparable(index.to_numpy()), _is_default(index))
            for index in value.axes
        )
    return None


def _axis(array: Any, name: Any) -> Axis:
    axis = Axis(array.sizes[name], None if _UNNAMED.fullmatch(str(name)) else name)
    if name not in array.xindexes:
        return axis
    index = array.coords.variables[name]
    return axis._replace(labels=_comparable(values_of(index)), clock=Clock.of(index))


def values_of(coordinate: Any) -> Vector:
    """Those of a variable of xarray's, with dates in UTC if they have a zone."""
    if getattr(coordinate.dtype, "tz", None) is None:
        return np.asarray(coordinate.values)
    return np.asarray(coordinate.to_index().tz_convert(None))


def _is_default(index: Any) -> bool:
    return (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)


def _comparable(labels: Vector) -> Vector:
    """A copy that can be sorted and saved: numbers, dates, or else text."""
    if labels.dtype.kind in "fiumM":
        return labels.copy()
    return np.array([str(label) for label in labels.flat], str).reshape(labels.shape)


def aligned(values: Vector, theirs: Axes, ours: Axes, name: str, broadcast: bool = False) -> Vector:
    """`values`, with its axes and its labels in our order. `broadcast` lets it lack some axes."""
    places = _places(theirs, ours, name, broadcast)
    orders = [_order(axis, ours[place], name) for axis, place in zip(theirs, places, strict=True)]
    for key in theirs.auxiliaries.keys() & ours.auxiliaries.keys():
        along, cells, clock = theirs.auxiliaries[key]
        cells = _arranged(cells, [orders[k] for k in along], [places[k] for k in along], len(ours))
        _require_auxiliary(
            cells, clock, ours.auxiliaries[key], f"{name} has another coordinate {key!r}"
        )
    return _arranged(values, orders, places, len(ours))


def _arranged(
    values: Vector, orders: Sequence[Vector | None], places: Sequence[int], count: int
) -> Vector:
    """With each axis put in its order and at its place, among `count` axes."""
    for k, order in enumerate(orders):
        if order is not None:
            values = values.take(order, axis=k)
    lacking = tuple(place for place in range(count) if place not in places)
    return np.expand_dims(values.transpose(np.argsort(places)), lacking)


def _require_auxiliary(cells: Vector, clock: Clock | None, ours: Auxiliary, fault: str) -> None:
    own = _arranged(ours.values, [], ours.places, cells.ndim)
    cells, own = np.broadcast_arrays(*_on_one_clock(cells, clock, own, ours.clock, fault))
    known = (cells == cells) & (own == own)  # over land, a coordinate may be missing
    if not (_agree(cells[known], own[known]) or _nearly_agree(cells[known], own[known])):
        raise ValueError(f"{fault} than x has: put its values in the order of x")


def _nearly_agree(theirs: Vector, ours: Vector) -> bool:
    """Whether two reals differ only as if one had once been in single precision."""
    if not theirs.dtype.kind == ours.dtype.kind == "f":
        return False
    slack = min(_SINGLE_ROUNDING * abs(ours).max(), _SHARE_OF_RANGE * np.ptp(ours))
    return bool(abs(theirs - ours).max() <= slack)


def _on_one_clock(
    theirs: Vector, clock: Clock | None, ours: Vector, our_clock: Clock | None, fault: str
) -> tuple[Vector, Vector]:
    """Dates are the same if their instants are, whatever their numbers."""
    if clock is None or our_clock is None or clock == our_clock:
        return theirs, ours
    try:
        return clock.milliseconds(theirs, our_clock), our_clock.milliseconds(ours, our_clock)
    except ValueError as error:
        raise ValueError(
            f"{fault} than x has: they are in {clock}, and x's in {our_clock} ({error})"
        ) from None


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
    if theirs.labels is None or ours.labels is None:
        return None
    fault = f"{name} has other {'coordinates' if along else 'labels'}{along}"
    given, own = _on_one_clock(theirs.labels, theirs.clock, ours.labels, ours.clock, fault)
    if _agree(given, own):
        return None
    order: Vector = given.argsort()[own.argsort().argsort()]
    if _agree(given[order], own) and np.unique(own).size == ours.size:
        return order
    if theirs.by_default or ours.by_default:
        return None
    raise ValueError(f"{fault} than x has")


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
