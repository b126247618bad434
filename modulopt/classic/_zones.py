"""M1QN3's pairs and warm-restart state, in the working zones ``iz`` and ``dz``.

Users write these zones to files, so this is a saved format. ``iz`` holds the format's version, n,
2 m + imode(1), the number of pairs held, and the slot of the next. ``dz`` begins, in DIS mode, with
the n entries of D⁻¹; then each of the m slots has its s and its y.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.metrics import Canonical
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.core import CoreMemory
from modulopt.preconditioners.base import Pair, Preconditioner
from modulopt.preconditioners.diagonal import DiagonalState
from modulopt.quasi_newton.assembly import Plan
from modulopt.quasi_newton.matrix.fused import FusedMatrix, serves
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix, LBFGSState
from modulopt.solvers import m1qn3

VERSION = 1


class Borrowed(CoreMemory):
    """Its storage is the caller's."""

    def allocate(self, space: Space) -> Matrix:
        return np.empty((2, 0, space.size))


class Zones(LBFGSMatrix, ABC):
    """An L-BFGS matrix whose pairs live in ``dz``.

    The manual has users keep nothing else, so all that is derived from the pairs is computed in
    one way, whether they are new or read back. A restarted run thus has the bits of a whole one.
    """

    takes_any_slot = False  # the format has them filled in turn

    @property
    def _scalar(self) -> bool:
        return not self.preconditioner.needs_basis

    def attach(self, dz: Vector) -> None:
        n, m = self.space.size, self.memory.size
        pairs = dz[0 if self._scalar else n :][: 2 * m * n]
        self.use(pairs.reshape(m, 2, n).transpose(1, 0, 2))

    def detach(self) -> None:
        """Let go of ``dz`` between two calls, so that an abandoned loop does not keep it alive."""
        self.use(self.memory.allocate(self.space))

    def _scaling(self, slot: int, curvature: float) -> float:
        """⟨y, s⟩ / ⟨y, y⟩, if that is positive."""
        length = self.space.norm(self.storage[1, slot]) or np.inf
        return max(curvature / length / length, 0.0)

    @abstractmethod
    def _derive(self, count: int, next_slot: int) -> bool:
        """Take on the pairs that are in the storage, unless one has no positive curvature."""

    def _header(self) -> list[int]:
        return [VERSION, self.space.size, 2 * self.memory.size + self._scalar]

    def pack(self, iz: Vector, dz: Vector) -> None:
        """Complete the zones at the end of a run."""
        self.flush()
        iz[:] = *self._header(), self.count, self.state.next_slot
        if self.count and not self._scalar:
            dz[: self.space.size] = self.state.preconditioner.hessian

    def unpack(self, iz: Vector, dz: Vector) -> bool:
        """Take on the state that the zones hold, if it fits."""
        n, m, (*header, count, next_slot) = self.space.size, self.memory.size, iz.tolist()
        fits = header == self._header() and 0 <= next_slot < m and count in (next_slot, m)
        if self.space.any(not fits) or not self.space.comm.is_alike(count * m + next_slot):
            return False
        if not count:
            return True
        finite = all(self.space.finite_here(v) for slot in range(count) for v in self.fetch(slot))
        if self.space.any(not (finite and (self._scalar or (dz[:n] > 0).all()))):
            return False
        if not self._derive(count, next_slot):
            return False
        scaling = self._scaling(self.newest, self.newest_curvature())
        self.state.preconditioner = scaling if self._scalar else DiagonalState(dz[:n].copy())
        return scaling > 0


class _PlainZones(Zones):
    def __init__(self, space: Space, memory: Memory, preconditioner: Preconditioner) -> None:
        super().__init__(space, memory, preconditioner)
        self._products = np.zeros((memory.size, memory.size))  # ⟨sᵢ, yⱼ⟩, for i no newer than j

    def push(self, pair: Pair, g: Vector, before: Vector | None, mixed: float = 0.0) -> Vector:
        slot = self.state.next_slot
        self.store(slot, pair.s, pair.y)
        count = max(self.count, slot + 1)
        scaling = self._scaling(slot, curvature := self._measure(slot, count)) or pair.scaling
        if not curvature > 0:  # lost in rounding, though the slopes showed it
            self._products[slot, slot] = pair.curvature
        self.update_first_guess(pair._replace(scaling=scaling))
        self._arrange(count, (slot + 1) % self.memory.size)
        return self.project(g)

    def _measure(self, slot: int, count: int) -> float:
        """Fill a pair's column of products, and return its ⟨y, s⟩."""
        steps, y = self.storage[0, :count], self.storage[1, slot]
        self._products[:count, slot] = [self.space.dot(s, y) for s in steps]
        return float(self._products[slot, slot])

    def _arrange(self, count: int, next_slot: int) -> None:
        slots = np.roll(np.arange(count), -next_slot)  # the oldest first
        order = np.ix_(slots, slots)
        inverse, curvatures = np.empty((count, count)), self._products.diagonal()[:count].copy()
        inverse[order] = np.triu(np.linalg.inv(np.triu(self._products[order])))
        self.restore(
            LBFGSState(self.state.preconditioner, next_slot, curvatures, inverse, slots.tolist())
        )

    def _derive(self, count: int, next_slot: int) -> bool:
        if sound := all(self._measure(slot, count) > 0 for slot in range(count)):
            self._arrange(count, next_slot)
        return sound


class _FusedZones(Zones, FusedMatrix):
    """The kernel's R⁻¹ owes nothing to the pairs that are gone, so it can be built again."""

    may_rest = False

    def push(self, pair: Pair, g: Vector, before: Vector | None, mixed: float = 0.0) -> Vector:
        slot = self.state.next_slot
        if (curvature := self.column[slot]) > 0:  # else lost in rounding
            scaling = self._scalar and self._scaling(slot, curvature)
            pair = Pair(pair.s, pair.y, curvature, scaling or pair.scaling)
        return super().push(pair, g, before, mixed)

    def _derive(self, count: int, next_slot: int) -> bool:
        curvatures, inverse = np.zeros(count), np.zeros((count, count))
        slots = np.roll(np.arange(count), -next_slot)
        self.restore(
            LBFGSState(self.state.preconditioner, next_slot, curvatures, inverse, slots.tolist())
        )
        for slot in self.state.order:
            if not (column := self.project(self.storage[1, slot]))[slot] > 0:
                return False
            self.border(slot, column, column[slot])
        return True


def zones_for(space: Space, memory: Memory, preconditioner: Preconditioner, dz: Vector) -> Zones:
    """With the kernel, if it knows the geometry."""
    known = isinstance(space.basis, Canonical | None) and serves(
        space, CoreMemory(), preconditioner
    )
    zones = (_FusedZones if known and dz.flags.carray else _PlainZones)(
        space, memory, preconditioner
    )
    zones.attach(dz)
    return zones


@frozen(kw_only=True)
class M1QN3(m1qn3.M1QN3):
    """Its ``warm_start`` is the zones themselves, which it does not copy."""

    def _new_pairs(self, chosen: Plan, warm_start: Any) -> LBFGSMatrix:
        assert isinstance(warm_start, Zones)
        return warm_start
