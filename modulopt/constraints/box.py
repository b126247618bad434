"""Bounds on the variables."""

from collections.abc import Iterator
from typing import Any, Self, TypeAlias

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector, chunks, first_index
from modulopt.constraints.region import Region
from modulopt.constraints.sides import sides_of
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout

Bounds: TypeAlias = Any  # (lower, upper), such pairs by name, or one of SciPy's forms


@frozen(eq=False)
class Box(Region):
    """lower ≤ x ≤ upper. Each side is a flat vector, or one number of no dimension for all."""

    lower: Vector
    upper: Vector

    @classmethod
    def checked(cls, bounds: Any, space: Space) -> Self:
        """A user's bounds, copied in the precision of `space`. None is the open box."""
        lower, upper = sides_of(bounds, space.layout)
        lower = _checked_side(lower, "the lower bound", space.layout)
        upper = _checked_side(upper, "the upper bound", space.layout)
        with np.errstate(over="ignore"):
            inner = _inwards(lower, np.inf, space), _inwards(upper, -np.inf, space)
            empty = ~(lower <= upper) | (inner[0] == np.inf) | (inner[1] == -np.inf)
            if (index := first_index(empty)) is not None:
                low, high = (side[index] if side.ndim else side for side in (lower, upper))
                fault = "are crossed" if low > high else "leave no finite value"
                where = space.layout.locate(index) if empty.ndim else "index 0"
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

    def is_one_point(self) -> bool:
        return bool((self.lower == self.upper).all())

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

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """The projected gradient: `g`, with zeros where a bound opposes it."""
        return np.asarray(g * ~self.opposes(x, g))

    def unbounded_part(self, v: Vector) -> Vector:
        """The entries of `v` along which the box is open, and zeros."""
        return np.where(np.isinf(np.where(v > 0, self.upper, self.lower)), v, 0)

    def without_active_infinities(self, x: Vector, g: Vector) -> Vector:
        """A copy of `g`, with 0 for what is not finite in a variable that a bound holds."""
        active = self.opposes(x, g) | (self.lower == self.upper)
        return np.where(active & ~np.isfinite(g), g.dtype.type(0), g)

    def step_to_boundary(self, x: Vector, d: Vector) -> float:
        """The t at which x + t d leaves the box, plus a few ulps, so that it ends on a bound."""
        moving = d != 0
        room = self.shorten(x, np.copysign(np.inf, d))
        return float((room[moving] / d[moving]).min(initial=np.inf))

    def around(self, x: Vector) -> "Box":
        """The steps from `x`. One that ends on this box's limit projects exactly on a bound."""
        return Box(*(self.shorten(x, np.full_like(x, side)) for side in (-np.inf, np.inf)))

    def shorten(self, x: Vector, v: Vector) -> Vector:
        """`v`, cut back to a few ulps beyond the bounds, so that x + v projects exactly on them."""
        margin = 1 + 4 * np.finfo(x.dtype).eps
        return np.asarray(np.clip(v, (self.lower - x) * margin, (self.upper - x) * margin))


def _checked_side(side: Vector, name: str, layout: Layout) -> Vector:
    if (index := first_index(np.isnan(side))) is not None:
        where = layout.locate(index) if side.ndim else "index 0"
        raise ValueError(f"{name} is NaN at {where}; write ±inf where there is no bound")
    imaginary = layout.imaginary()
    if (
        index := first_index(np.isfinite(np.broadcast_to(side, layout.size)[imaginary]))
    ) is not None:
        raise ValueError(
            f"{name} is finite at {layout.locate(int(imaginary[index]))}, where x is complex and "
            "so has no order. To bound the real and imaginary parts, make them two real fields"
        )
    if side.size > 1 and side.min() == side.max():
        return np.array(side[0])  # which spares every test against it a pass over memory
    return side


def _inwards(side: Vector, towards: float, space: Space) -> Vector:
    """Round to the precision of `space`, and never out of the box."""
    rounded = side.astype(space.dtype)
    outside = rounded < side if towards > 0 else rounded > side
    return np.where(outside, np.nextafter(rounded, space.dtype.type(towards)), rounded)
