"""The typical value of each variable, for tests that depend neither on its unit nor on its origin.

Dennis and Schnabel (1983, section 7.2) ask the user for one. A run finds two, and each test takes
the one that makes it harder to pass:

    upper  Uᵢ = max(|xᵢ|, |x0ᵢ|)
    lower  Lᵢ = 10 times the range over which xᵢ has moved, kept between 1e-7 Uᵢ and Uᵢ

To keep no vector, x0 and the ranges are kept for a few thousand groups of neighbours, which are
nearly always in one unit. In a metric that is not diagonal, norms take the place of entries.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Matrix, Vector, chunks
from modulopt.geometry.space import Space

_GROUPS = 4096
_CHUNK = 8192  # entries, of which a dozen temporaries stay in the cache
# In the runs of stopping/guard.py, 100 gives 3 more false successes, and L = U, 50 more.
_RANGES = 10.0
# At 1e-6, Rosenbrock moved to 1.7e9 ends 5e-3 off. At 1e-8, an exact fit's rounding is not zero.
_LEAST_SHARE = 1e-7


class Sensitivities(NamedTuple):
    """Sums Σ |∂f/∂xᵢ| typᵢ: what f could change by, to first order, if each xᵢ changed by typᵢ."""

    upper: float  # with U
    lower: float  # with L
    present: float  # with L, but at most |xᵢ|: what a variable once was does not count
    explored: float  # with L, less its floor: within reach of where the run has been


class RelativeLength(NamedTuple):
    """max |vᵢ| / typᵢ."""

    upper: float = math.inf
    lower: float = math.inf

    def times(self, step: float) -> "RelativeLength":
        return RelativeLength(step * self.upper, step * self.lower)


def _group_length(space: Space) -> int:
    return max(1, -(-space.size // _GROUPS))


def _landmarks(space: Space, x: Vector) -> Matrix:
    """The first, least and largest entry of each group. A group has moved as far as these."""
    starts = np.arange(0, space.size, _group_length(space))
    return np.array([x[starts], np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)])


def largest_by_groups(space: Space, v: Vector) -> Vector:
    """The largest |vᵢ| of each group."""
    return np.asarray(abs(_landmarks(space, v)).max(0), float)


def by_entries(space: Space, of_groups: Vector) -> Vector:
    """Each group's value, for each of its variables."""
    return of_groups.repeat(_group_length(space))[: space.size]


def initial_sizes(space: Space, x0: Vector) -> Vector:
    """|x0|, by groups. A 0 tells nothing, so the user's scale stands in for it, or else 1."""
    if space.metric.diagonal() is None:
        return np.array([space.norm(x0) or 1.0])
    largest = largest_by_groups(space, x0)
    starts = range(0, space.size, _group_length(space))
    unit = 1.0 if space.scales is None else np.maximum.reduceat(space.scales, list(starts))
    return np.where(largest > 0, largest, unit).astype(float)


def widened(space: Space, span: Matrix | None, x: Vector) -> Matrix:
    """The least and the largest values that the groups' landmarks have had, now with `x`."""
    here = _landmarks(space, x)
    low, high = (here, here) if span is None else span
    return np.array([np.minimum(low, here), np.maximum(high, here)], float)


class TypicalValues:
    """Those at `x`."""

    def __init__(self, space: Space, x: Vector, sizes: Vector, span: Matrix) -> None:
        self._space = space
        self._x = x
        self._sizes = sizes
        self._weights = space.metric.diagonal()
        low, high = widened(space, span, x)
        self._reach = _RANGES * (high - low).max(0)
        group = _group_length(space)
        self._chunk_length = max(1, _CHUNK // group) * group
        is_short = self._weights is not None and 0 < x.size <= _CHUNK
        self._whole = [self._on(slice(0, x.size))] if is_short else []

    def _in_chunks(self) -> Iterable[tuple[slice, Matrix]]:
        """A chunk, and its typical values in the order of `Sensitivities`."""
        return self._whole or map(self._on, chunks(self._x.size, self._chunk_length))

    def _on(self, chunk: slice) -> tuple[slice, Matrix]:
        group, present = _group_length(self._space), abs(self._x[chunk])
        groups = slice(chunk.start // group, -(-chunk.stop // group))
        start, reach = (v[groups].repeat(group)[: present.size] for v in (self._sizes, self._reach))
        return chunk, _typical(present, np.maximum(present, start), reach)

    def measure(self, g: Vector, steps: Iterable[Vector]) -> tuple[Sensitivities, RelativeLength]:
        """The sensitivities for a gradient, and the length of the longest of these steps."""
        if self._weights is None:
            return self._by_norms(g, steps)
        weights, sums = np.broadcast_to(self._weights, g.shape), np.zeros(4)
        for chunk, values in self._in_chunks():
            sums += values @ abs(g[chunk] * weights[chunk])
        lengths = list(map(self._length, steps)) or [np.full(2, np.inf)]
        totals = self._space.comm.reduce(sums.tolist(), np.max(lengths, 0).tolist())
        return Sensitivities(*totals[:4]), RelativeLength(*totals[4:])

    def _length(self, step: Vector) -> Vector:
        lengths = [(abs(step[chunk]) / values[:2]).max(1) for chunk, values in self._in_chunks()]
        return np.asarray(np.max([np.zeros(2), *lengths], 0))

    def _by_norms(self, g: Vector, steps: Iterable[Vector]) -> tuple[Sensitivities, RelativeLength]:
        space, x = self._space, self._x
        g_norm, x_norm, largest = space.measure([(g, "metric"), (x, "metric"), (x, "sup")])
        upper, reach = max(x_norm, float(self._sizes[0])), _RANGES * self.widest_range()
        values = _typical(x_norm, upper, upper * reach / largest if largest else upper).tolist()
        longest = max(map(space.norm, steps), default=math.inf)
        return (
            Sensitivities(*(g_norm * value for value in values)),
            RelativeLength(longest / values[0], longest / values[1]),
        )

    def widest_range(self) -> float:
        """The farthest that any variable has moved."""
        return self._space.comm.reduce([], [float(self._reach.max(initial=0))])[0] / _RANGES

    def rescale(self, v: Vector) -> None:
        """Turn a gradient step `v`, in place, into one for the variables xᵢ / |xᵢ|."""
        if self._weights is not None:
            weights, unit = (
                np.broadcast_to(self._weights, v.shape),
                self._space.norm(self._x, "sup"),
            )
            for chunk, (upper, *_) in self._in_chunks():
                own = np.where(self._x[chunk] == 0, upper, self._x[chunk]) / (unit or 1.0)
                v[chunk] *= weights[chunk] * own * own


def _typical(present: Vector | float, upper: Vector | float, reach: Vector | float) -> Matrix:
    """The typical values, in the order of `Sensitivities`."""
    explored = np.minimum(reach, upper)
    lower = np.maximum(explored, _LEAST_SHARE * upper)
    return np.array([upper, lower, np.minimum(lower, present), explored], float)


def initial_step_length(space: Space, d: Vector, d_norm: float, x_norm: float) -> float:
    """How far a first step might go along `d`: until a variable has changed by the user's scale.

    Without one, as far as x is long.
    """
    if space.scales is None:
        return max(1.0, x_norm)
    return d_norm / (space.norm(d / space.scales, "sup") or 1.0)
