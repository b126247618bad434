"""How large each variable is, for tests that must not depend on its unit."""

from collections.abc import Iterator

import numpy as np

from modulopt._arrays import CACHE_CHUNK, Vector, chunks
from modulopt.geometry.space import Space

_GROUPS = 4096


def _group_length(space: Space) -> int:
    return max(1, -(-space.size // _GROUPS))


def summarise(space: Space, x0: Vector) -> Vector:
    """All that `Sizes` keeps of x0: its largest entry in each of a few thousand groups.

    Neighbours are nearly always in one unit. Where x0 is 0 it tells nothing, and the size is the
    user's scale, or else 1.
    """
    if space.metric.diagonal() is None:
        return np.array([space.norm(x0) or 1.0])
    starts = np.arange(0, space.size, _group_length(space))
    largest = np.maximum(np.maximum.reduceat(x0, starts), -np.minimum.reduceat(x0, starts))
    unit = 1.0 if space.scales is None else np.maximum.reduceat(space.scales, starts)
    return np.where(largest > 0, largest, unit).astype(float)


class Sizes:
    """sizeᵢ = max(|xᵢ|, |x0ᵢ|). In a metric that is not diagonal, norms take the entries' place."""

    def __init__(self, space: Space, summary: Vector) -> None:
        self._space, self._summary, self._weights = space, summary, space.metric.diagonal()

    def _in_chunks(self, x: Vector) -> Iterator[tuple[slice, Vector]]:
        group = _group_length(self._space)
        for chunk in chunks(x.size, max(1, CACHE_CHUNK // group) * group):
            start = self._summary[chunk.start // group : -(-chunk.stop // group)].repeat(group)
            yield chunk, np.maximum(abs(x[chunk]), start[: chunk.stop - chunk.start])

    def stake(self, x: Vector, g: Vector) -> float:
        """Σ |∂f/∂xᵢ| sizeᵢ."""
        if self._weights is None:
            g_norm, x_norm = self._space.measure([(g, "metric"), (x, "metric")])
            return g_norm * max(x_norm, float(self._summary[0]))
        weights = np.broadcast_to(self._weights, x.shape)
        terms = (abs(g[chunk] * weights[chunk]) * size for chunk, size in self._in_chunks(x))
        return self._space.total(sum(float(term.sum()) for term in terms))[0]

    def stretch(self, x: Vector, v: Vector) -> None:
        """Turn a gradient step `v`, in place, into one for the variables xᵢ / |xᵢ|."""
        if self._weights is not None:
            weights, unit = np.broadcast_to(self._weights, x.shape), self._space.norm(x, "sup")
            for chunk, size in self._in_chunks(x):
                own = np.where(x[chunk] == 0, size, x[chunk]) / (unit or 1.0)
                v[chunk] *= weights[chunk] * own * own

    def relative(self, x: Vector, v: Vector) -> float:
        """max |vᵢ| / sizeᵢ."""
        if self._weights is None:
            v_norm, x_norm = self._space.measure([(v, "metric"), (x, "metric")])
            return v_norm / max(x_norm, float(self._summary[0]))
        ratios = (float((abs(v[chunk]) / size).max()) for chunk, size in self._in_chunks(x))
        return self._space.team.reduce([], [max(ratios, default=0.0)])[0]


def reach(space: Space, d: Vector, d_norm: float, x_norm: float) -> float:
    """How far a first step might go along `d`: until a variable has changed by the user's scale.

    Without one, as far as x is long.
    """
    if space.scales is None:
        return max(1.0, x_norm)
    return d_norm / (space.norm(d / space.scales, "sup") or 1.0)
