"""M1QN3's pairs and warm-restart state, in the working zones ``iz`` and ``dz``.

Users write these zones to files, so this is a saved format. ``iz`` holds the format's version, n,
2 m + imode(1), the number of pairs held, and the slot of the next. ``dz`` begins, in DIS mode, with
the n entries of D⁻¹; then each of the m slots has its s and its y.
"""

from typing import Any

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.core import CoreMemory
from modulopt.preconditioners.base import Pair, Preconditioner
from modulopt.preconditioners.diagonal import DiagonalState
from modulopt.quasi_newton.assembly import Plan
from modulopt.quasi_newton.recursion import Recursion, RecursionState
from modulopt.solvers import m1qn3

VERSION = 1


class Borrowed(CoreMemory):
    """Its storage is the caller's."""

    def allocate(self, space: Space) -> Matrix:
        return np.empty((2, 0, space.size))


class Zones(Recursion):
    """A recursion whose pairs live in ``dz``.

    The manual has users keep nothing else, so all that is derived from the pairs is computed in
    one way, whether they are new or read back. A restarted run thus has the bits of a whole one.
    """

    def __init__(self, space: Space, memory: Memory, preconditioner: Preconditioner) -> None:
        super().__init__(space, memory, preconditioner)
        self._scalar = not preconditioner.needs_basis
        self._products = np.zeros((memory.size, memory.size))  # ⟨sᵢ, yⱼ⟩, for i no newer than j

    def attach(self, dz: Vector) -> None:
        n, m = self.space.size, self.memory.size
        pairs = dz[0 if self._scalar else n :][: 2 * m * n]
        self.storage = pairs.reshape(m, 2, n).transpose(1, 0, 2)
        self.restore(self.state)

    def detach(self) -> None:
        """Let go of ``dz`` between two calls, so that an abandoned loop does not keep it alive."""
        self.storage = self.memory.allocate(self.space)
        self.restore(self.state)

    def push(self, pair: Pair, g: Vector, before: Vector | None, mixed: float = 0.0) -> Vector:
        state, slot = self.state, self.state.next_slot
        self.store(slot, pair.s, pair.y)
        count = max(self.count, slot + 1)
        scaling = self._measure(slot, count) or pair.scaling
        if not self._products[slot, slot] > 0:  # lost in rounding, though the slopes showed it
            self._products[slot, slot] = pair.curvature
        first = self.preconditioner.update(
            state.preconditioner, self.space, pair._replace(scaling=scaling)
        )
        self._arrange(first, count, (slot + 1) % self.memory.size)
        return self.project(g)

    def _measure(self, slot: int, count: int) -> float:
        """Fill a pair's column of products, and return its ⟨y, s⟩ / ⟨y, y⟩ if that is positive."""
        steps, y = self.storage[0, :count], self.storage[1, slot]
        self._products[:count, slot] = [self.space.dot(s, y) for s in steps]
        length = self.space.norm(y) or np.inf
        return max(float(self._products[slot, slot]) / length / length, 0.0)

    def _arrange(self, first: Any, count: int, next_slot: int) -> None:
        order = np.ix_(*2 * [np.roll(np.arange(count), -next_slot)])  # the oldest first
        inverse = np.empty((count, count))
        inverse[order] = np.triu(np.linalg.inv(np.triu(self._products[order])))
        self.restore(
            RecursionState(first, next_slot, self._products.diagonal()[:count].copy(), inverse)
        )

    def _header(self) -> list[int]:
        return [VERSION, self.space.size, 2 * self.memory.size + self._scalar]

    def pack(self, iz: Vector, dz: Vector) -> None:
        """Complete the zones at the end of a run."""
        iz[:] = *self._header(), self.count, self.state.next_slot
        if self.count and not self._scalar:
            dz[: self.space.size] = self.state.preconditioner.hessian

    def unpack(self, iz: Vector, dz: Vector) -> bool:
        """Take on the state that the zones hold, if it fits."""
        n, m, (*header, count, next_slot) = self.space.size, self.memory.size, iz.tolist()
        if header != self._header() or not (0 <= next_slot < m and count in (next_slot, m)):
            return False
        if not count:
            return True
        finite = all(self.space.finite_here(v) for slot in range(count) for v in self.fetch(slot))
        if not (finite and (self._scalar or (dz[:n] > 0).all())):
            return False
        scalings = [self._measure(slot, count) for slot in range(count)]
        if all(scalings):
            first = scalings[next_slot - 1] if self._scalar else DiagonalState(dz[:n].copy())
            self._arrange(first, count, next_slot)
        return all(scalings)


@frozen(kw_only=True)
class M1QN3(m1qn3.M1QN3):
    """Its ``warm_start`` is the zones themselves, which it does not copy."""

    def _new_pairs(self, chosen: Plan, warm_start: Any) -> Recursion:
        assert isinstance(warm_start, Zones)
        return warm_start


def zones_for(space: Space, memory: Memory, preconditioner: Preconditioner) -> Zones:
    return Zones(space, memory, preconditioner)
