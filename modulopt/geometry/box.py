"""Bounds on the variables."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, chunks, first_index
from modulopt.geometry.space import Space

Bounds: TypeAlias = Any  # (lower, upper), such pairs by name, or one of SciPy's forms


@frozen(eq=False)
class Box:
    """lower ≤ x ≤ upper. Each side is a flat vector, or one number of no dimension for all."""

    lower: Vector
    upper: Vector

    @classmethod
    def checked(cls, bounds: Any, space: Space) -> Self:
        """A user's bounds, copied in the precision of `space`. None is the open box."""
        bounds = _as_sides(bounds, space)
        lower = _side(bounds[0], "the lower bound", -np.inf, space)
        upper = _side(bounds[1], "the upper bound", np.inf, space)
        with np.errstate(over="ignore"):
            inner = _inwards(lower, np.inf, space), _inwards(upper, -np.inf, space)
            empty = ~(lower <= upper) | (inner[0] == np.inf) | (inner[1] == -np.inf)
            if (index := first_index(empty)) is not None:
                low, high = (side[index] if side.ndim else side for side in (lower, upper))
                fault = "are crossed" if low > high else "leave no finite value"
                where = space.form.locate(index) if empty.ndim else "index 0"
                raise ValueError(f"the bounds {fault} at {where}: [{low}, {high}]")
            # Bounds with no number of this precision between them fix x at the nearest.
            if (narrow := inner[0] > inner[1]).any():
                nearest = lower.astype(space.dtype)
                return cls(*(np.where(narrow, nearest, side) for side in inner))
        return cls(*inner)

    @property
    def is_open(self) -> bool:
        """Whether there is no finite bound."""
        return bool((self.lower == -np.inf).all() and (self.upper == np.inf).all())

    def __getitem__(self, where: Any) -> "Box":
        """The bounds of some of the variables."""
        return Box(*(side[where] if side.ndim else side for side in (self.lower, self.upper)))

    def in_chunks(self, *vectors: Vector) -> Iterator[tuple[Any, ...]]:
        """A cache-sized part of the box, and the matching view of each vector, in turn."""
        for chunk in chunks(vectors[0].size):
            yield self[chunk], *(v[chunk] for v in vectors)

    def holds(self, x: Vector) -> Vector:
        """The mask of the variables that are strictly inside."""
        return np.asarray((self.lower < x) & (x < self.upper))

    def project(self, x: Vector) -> Vector:
        """Move `x`, in place, to the nearest point of the box."""
        return np.asarray(x.clip(self.lower, self.upper, out=x))

    def blocks(self, x: Vector, v: Vector) -> Vector:
        """The mask of the variables that a bound keeps from moving along `v`."""
        return np.asarray(((x <= self.lower) & (v <= 0)) | ((x >= self.upper) & (v >= 0)))

    def opposes(self, x: Vector, g: Vector) -> Vector:
        """The mask of the variables that a bound keeps from going down the gradient `g`."""
        return np.asarray(((x <= self.lower) & (g >= 0)) | ((x >= self.upper) & (g <= 0)))

    def downhill(self, x: Vector, g: Vector) -> Vector:
        """The projected gradient: `g`, with zeros where a bound opposes it."""
        return np.asarray(g * ~self.opposes(x, g))

    def unbounded_part(self, v: Vector) -> Vector:
        """The entries of `v` along which the box is open, and zeros."""
        return np.where(np.isinf(np.where(v > 0, self.upper, self.lower)), v, 0)

    def without_held_infinities(self, x: Vector, g: Vector) -> Vector:
        """A copy of `g`, with 0 for what is not finite in a variable that a bound holds."""
        held = self.opposes(x, g) | (self.lower == self.upper)
        return np.where(held & ~np.isfinite(g), g.dtype.type(0), g)

    def reach(self, x: Vector, d: Vector) -> float:
        """The t at which x + t d leaves the box, and a hair more, so that it ends on a bound."""
        moving = d != 0
        room = self.shorten(x, np.copysign(np.inf, d))
        return float((room[moving] / d[moving]).min(initial=np.inf))

    def shorten(self, x: Vector, v: Vector) -> Vector:
        """`v`, cut back to a hair beyond the bounds, so that x + v projects exactly on them."""
        hair = 1 + 4 * np.finfo(x.dtype).eps
        return np.asarray(np.clip(v, (self.lower - x) * hair, (self.upper - x) * hair))


def _as_sides(bounds: Any, space: Space) -> tuple[Any, Any]:
    """(lower, upper), from that pair or from either of SciPy's forms."""
    if bounds is None:
        return None, None
    if isinstance(bounds, Mapping):
        return _by_name(bounds)
    if space.form.spans and isinstance(bounds, tuple | list) and len(bounds) == 2:
        return bounds[0], bounds[1]
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    if isinstance(bounds, tuple | list | np.ndarray):
        pairs = scipy_sides(bounds) if len(bounds) == space.size else None
        if len(bounds) == 2 and (pairs is None or not any(v is None for p in bounds for v in p)):
            if pairs is not None and isinstance(bounds, list):
                _warn_if_ambiguous(np.array(bounds, float))
            return bounds[0], bounds[1]
        if pairs is not None:
            return pairs
    raise TypeError(
        "bounds must be the pair (lower, upper), or a list of one (min, max) for each of the "
        f"{space.size} unknowns, not {bounds!r:.60}"
    )


def _by_name(bounds: Mapping[Any, Any]) -> tuple[Any, Any]:
    for name, pair in bounds.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"bounds[{name!r}] must be the pair (lower, upper), not {pair!r:.60}")
    lower, upper = ({name: pair[side] for name, pair in bounds.items()} for side in (0, 1))
    return lower, upper


def scipy_sides(pairs: Any) -> tuple[Vector, Vector] | None:
    """The sides of a list of (min, max); None if it is no such list."""
    try:
        ends = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs]
        lower, upper = np.array([(np.squeeze(a), np.squeeze(b)) for a, b in ends], float).T
    except (TypeError, ValueError):
        return None
    return lower, upper


def _warn_if_ambiguous(table: Vector) -> None:
    (a, b), (c, d) = table.tolist()
    if a <= b and c <= d and b != c and max(a, c) < np.inf and min(b, d) > -np.inf:
        warnings.warn(
            f"bounds is a list of two pairs, and is taken as (lower, upper): x[0] in [{a}, {c}] "
            f"and x[1] in [{b}, {d}]. For that, write the tuple ([{a}, {b}], [{c}, {d}]). SciPy "
            f"would take x[0] in [{a}, {b}] and x[1] in [{c}, {d}]: for that, write "
            f"([{a}, {c}], [{b}, {d}])",
            stacklevel=6,
        )


def _side(value: ArrayLike | None, name: str, default: float, space: Space) -> Vector:
    side = space.form.entries(value, name, default)
    if (index := first_index(np.isnan(side))) is not None:
        where = space.form.locate(index) if side.ndim else "index 0"
        raise ValueError(f"{name} is NaN at {where}; write ±inf where there is no bound")
    if side.size > 1 and side.min() == side.max():
        return np.array(side[0])  # which spares every test against it a pass over memory
    return side


def _inwards(side: Vector, towards: float, space: Space) -> Vector:
    """Round to the precision of `space`, and never out of the box."""
    rounded = side.astype(space.dtype)
    outside = rounded < side if towards > 0 else rounded > side
    return np.where(outside, np.nextafter(rounded, space.dtype.type(towards)), rounded)
