"""The proximal subproblem within bounds.

For given weights α the best z is the unbounded one, clipped. The dual is thus concave, smooth and
piecewise quadratic, with one piece for each choice of the active variables. On a
piece it is the usual simplex QP, with the Gram matrix of the free variables. We solve that, go
towards its solution while the true dual rises, and repeat until the piece stays the same.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.base import Proposal
from modulopt.bundle.models.constrained import MOST_PIECES, ConstrainedBundle
from modulopt.bundle.models.cuts import Cuts
from modulopt.bundle.models.room import clipped, piece_of
from modulopt.bundle.qp.effort import Effort
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space

_MAX_WEAR = 8.0


class BoxedBundle(ConstrainedBundle):
    """A bundle whose proposals are in a box, and whose certificate holds over it."""

    def __init__(
        self,
        space: Space,
        metric: ProximalMetric,
        cuts: Cuts,
        box: Box,
        effort: Effort,
        grows: bool,
    ) -> None:
        super().__init__(space, metric, cuts, box, effort, grows)
        if cuts.free is None:
            cuts.free = np.ones(space.size, bool)

    def weighted(self, v: Vector) -> Vector:
        return np.asarray(super().weighted(v) * self.cuts.free)

    def propose(self, x: Vector, tau: float, inner: Box | None) -> Proposal:
        if self.rows is not None:
            return super().propose(x, tau, inner)
        assert inner is not None
        errors, reach = self.errors, self.times_metric(np.ones(x.size)) * -tau
        room = Box(inner.lower - x, inner.upper - x)
        here = self._aggregate() if self.cuts.qp.face.size else self._weigh(errors, tau)
        for _ in range(MOST_PIECES):
            was_free, was_forced = piece_of(room, reach * here[0])
            self._free(was_free)
            shifted = errors - self.space.products(self._rows, was_forced)
            aggregate, error = self._weigh(shifted, tau)
            step = reach * aggregate
            free, forced = piece_of(room, step)
            if not self.space.any((free != was_free).any() or (forced != was_forced).any()):
                break
            turn, cost = aggregate - here[0], error - here[1]
            if not (share := self._ascent(room, reach * here[0], reach * turn, turn, cost)):
                break
            here = here[0] + share * turn, here[1] + share * cost

        return clipped(self.space, inner, self.box or inner, x, reach, aggregate, error)

    def _ascent(self, room: Box, step: Vector, change: Vector, turn: Vector, cost: float) -> float:
        """The share, just past the best, of a move in α that adds `turn` to G and `cost` to E."""

        def rises(share: float) -> bool:
            return self.space.dot(turn, room.project(step + share * change)) > cost

        low, high = 0.0, 1.0
        if rises(high):
            return high
        if not rises(low):
            return low
        while high - low > high / 64 > 1e-18:
            middle = (low + high) / 2
            low, high = (middle, high) if rises(middle) else (low, middle)
        return high

    def _free(self, free: Vector) -> None:
        """Make the Gram matrix that of these variables."""
        cuts, gram = self.cuts, self._gram
        changed = free != cuts.free
        if not self.space.any(changed.any()):
            return
        removed = self._gram_of(changed & ~free)
        gram += self._gram_of(changed & free) - removed
        # Each subtraction leaves its rounding error behind, so now and then we start afresh.
        left = np.maximum(gram.diagonal(), 1e-300)
        cuts.free, cuts.wear = free, cuts.wear + float((removed.diagonal() / left).max())
        if not cuts.wear < _MAX_WEAR:
            gram[:], cuts.wear = self._gram_of(free), 0.0
        cuts.qp.refactor(gram)
