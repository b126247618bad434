"""The proximal subproblem under linear constraints.

For given weights α the best step is the free one, projected on the polytope. So the dual is
piecewise quadratic, as in boxed.py, with one piece for each face. On a piece it is the usual
simplex QP, with the Gram matrix of the subgradients' projections on that face.
"""

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.bundle.models.base import Proposal
from modulopt.bundle.models.cuts import Bundle
from modulopt.bundle.models.room import Room
from modulopt.constraints.box import Box
from modulopt.constraints.face import Face
from modulopt.constraints.projection import Projection

MOST_PIECES = 50


class ConstrainedBundle(Bundle):
    """It is a plain bundle until it has rows, which a simulator may give at any time."""

    _face: Face | None = None  # that of the Gram matrix, made from the state when it is needed

    def _present_face(self) -> Face | None:
        cuts = self.cuts
        if self.rows is None or cuts.held is None or cuts.free is None:
            return None
        if self._face is None or self._face.held.size != self.rows.count:
            held = np.pad(cuts.held, (0, self.rows.count - cuts.held.size))
            self._face = Face(self.space, self.rows, self.variances(), cuts.free, held)
        return self._face

    def weighted(self, v: Vector) -> Vector:
        face = self._present_face()
        return super().weighted(v) if face is None else face.step(super().weighted(v))

    def _form_gram(self) -> None:
        self._face = None
        if (face := self._present_face()) is None:
            super()._form_gram()
            return
        projected = self._projected(face)
        self._gram[:] = self.space.comm.allreduce(projected @ projected.T)

    def _own_column(self, slot: int) -> Vector:
        """Both factors are projected, or the Gram matrix at a vertex would not be positive."""
        if (face := self._present_face()) is None:
            return super()._own_column(slot)
        projected = self._projected(face)
        return self.space.comm.allreduce(projected @ projected[slot])

    def _projected(self, face: Face) -> Matrix:
        weights = np.full(self.space.size, self.space.metric.diagonal(), float)
        projected = face.derivatives(self._rows * (weights / self.cuts.unit))
        projected *= np.sqrt(face.variances)
        return projected

    def propose(self, x: Vector, tau: float, inner: Box | None) -> Proposal:
        if self.rows is None:
            return super().propose(x, tau, inner)
        assert inner is not None
        room = Room(self, x, tau, inner)
        if not self.cuts.qp.face.size:
            self._weigh(self.errors, tau)
        here = room.dual_point(*self._aggregate())
        for _ in range(MOST_PIECES):
            nearest = self._enter_face(room, here.projection)
            shifted = self.errors - self.space.products(self._rows, nearest)
            best = room.dual_point(*self._weigh(shifted, tau))
            if self._is_same_face(room, here.projection, best.projection):
                break
            if (higher := room.highest_between(here, best)) is here:
                break
            here = higher
        return room.proposal(best)

    def _enter_face(self, room: Room, found: Projection) -> Vector:
        """Make the Gram matrix that of this step's face. Return the shortest step on that face."""
        cuts = self.cuts
        polytope = room.polytope
        held = (found.multipliers != 0) | (polytope.lower == polytope.upper)
        face = self._present_face()
        if face is None or (held != face.held).any() or self.space.differ(found.free, face.free):
            cuts.free = found.free
            cuts.held = held
            self._form_gram()
            cuts.qp.refactor(self._gram)
            face = self._present_face()
        assert face is not None
        return face.moved(found.step * ~found.free, _held_values(room, found))

    def _is_same_face(self, room: Room, one: Projection, other: Projection) -> bool:
        is_inequality = room.polytope.lower < room.polytope.upper
        if (np.sign(one.multipliers) != np.sign(other.multipliers))[is_inequality].any():
            return False
        moved = (one.free != other.free) | (~one.free & (one.step != other.step))
        return not self.space.any(bool(moved.any()))


def _held_values(room: Room, found: Projection) -> Vector:
    polytope = room.polytope
    of_equations = np.where(polytope.lower == polytope.upper, polytope.upper, 0.0)
    return polytope.limits(found.multipliers, of_equations)
