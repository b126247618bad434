"""Feasibility cuts: a simulator that fails may say that f is finite only where a·x ≤ b."""

import math
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from modulopt._arrays import Vector, real_scalar
from modulopt.constraints.box import Box
from modulopt.constraints.linear import read_row
from modulopt.constraints.projection import Outcome
from modulopt.constraints.rows import Rows
from modulopt.constraints.start import make_feasible
from modulopt.geometry.space import Space
from modulopt.running.method import Progress

MARGIN = 1e-10  # of a cut's terms, by which trials keep inside it
_MET = 1e-12  # and by which a point may be outside
_TOLERATED = 1e-6  # or the centre, since the simulator has a tolerance of its own


class FeasibilityCut(NamedTuple):
    row: Vector
    limit: float

    @classmethod
    def read(cls, given: Any, space: Space) -> "FeasibilityCut":
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise TypeError(f"cut must be the pair (a, b) of a·x ≤ b, not {given!r:.60}")
        if space.metric.diagonal() is None:
            raise ValueError(
                "a feasibility cut needs a Euclidean or diagonal metric, as bounds do. Use a "
                "DiagonalMetric, or fail with no cut"
            )
        if not math.isfinite(limit := real_scalar(given[1], "b of the cut")):
            raise ValueError(f"b of the cut must be finite, but is {limit}")
        return cls(read_row(given[0], "a of the cut", space.layout), limit)

    def separates(self, space: Space, failed: Vector, centre: Vector | None) -> bool:
        """Whether the point that `failed` is outside, and any centre is not."""
        excess, terms = self._excess(space, failed)
        if centre is None:
            return excess > _MET * terms
        at_centre, own_terms = self._excess(space, centre)
        is_tolerated = at_centre <= _TOLERATED * max(terms, own_terms)
        return is_tolerated and excess - max(at_centre, 0) > _MET * terms

    def _excess(self, space: Space, x: Vector) -> tuple[float, float]:
        value, terms = space.allreduce(float(self.row @ x), float(abs(self.row) @ abs(x)))
        return value - self.limit, terms + abs(self.limit)

    def impose(self, space: Space, progress: Progress) -> None:
        rows = progress.rows or Rows.none(space.size)
        progress.rows = rows.with_row(self.row, self.limit)
        progress.box = progress.box or Box.checked(None, space)


def move_inside(space: Space, progress: Progress) -> None:
    """Move x0 a little way inside the cuts, if there is room; and else on to them."""
    rows = progress.rows
    assert rows is not None
    assert progress.box is not None
    progress.enter_feasible_set(space)
    if progress.status is None:
        margins = MARGIN * (rows.sizes(space, abs(progress.x)) + abs(rows.upper))
        inner = evolve(rows, upper=rows.upper - np.where(rows.are_added, margins, 0.0))
        x = progress.x.copy()
        found = make_feasible(space, progress.box, inner, x) is Outcome.FOUND
        if found and space.norm(x - progress.x, "sup") <= _TOLERATED * space.norm(x, "sup"):
            progress.x[:] = x
