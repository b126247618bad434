"""The limited-memory BFGS matrix W, and its product with a vector in four sweeps.

S and Y hold the pairs as rows. R is the triangle of the products ⟨sᵢ, yⱼ⟩ with i no newer than j,
and ρ its diagonal. The two-loop recursion for d = −W g is then

    α = R⁻¹ ⟨S, g⟩,    r = H⁰ (Yᵀα − g),    c = −R⁻ᵀ (ρ ∘ α + ⟨Y, r⟩),    d = r + Sᵀc.

R⁻¹ is kept in slot order, so that no vector ever moves.
"""

import copy
from pathlib import Path
from typing import Any, Self

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Matrix, Vector
from modulopt._returned import returned_vector
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory, check_fetch, checked_pair
from modulopt.memory.lease import Lease
from modulopt.preconditioners.base import Pair, Preconditioner

FEW_PAIRS = 10


@define
class LBFGSState:
    preconditioner: Any
    next_slot: int = 0
    curvatures: Vector = Factory(lambda: np.zeros(0))  # ρ
    inverse: Matrix = Factory(lambda: np.zeros((0, 0)))  # R⁻¹
    order: list[int] = Factory(list)  # the slots that hold a pair, the oldest first
    drifts: list[float] = Factory(list)  # |ln r| of the newest pairs, as in corrections.py
    softnesses: list[float] = Factory(list)  # their γ, as in slots.py
    last_softnesses: list[float] = Factory(list)  # and that of the last few steps, stored or not
    rest: int = 0  # for how many iterations the kernel has left the older pairs unread
    quotients: list[float] = Factory(list)  # for a prior: the δ of each pair, the newest last
    boost: float = 1.0  # and δ over the largest of those
    amplification: float = 0.0  # β, the largest ‖B v‖ / ‖v‖ so far
    shift: float = 0.0  # μ, if B + μ I stands in for B


class LBFGSMatrix:
    """The pairs and the preconditioner of one run."""

    takes_any_slot = True

    def __init__(self, space: Space, memory: Memory, preconditioner: Preconditioner) -> None:
        self.space, self.memory, self.preconditioner = space, memory, preconditioner
        self.storage = memory.allocate(space)
        self._lease = Lease(memory, self.storage)
        self.filed: dict[int, Path] = {}  # the slots whose pair a save has put in a file
        self._before_reset: LBFGSState | None = None
        self.restore(LBFGSState(preconditioner.start(space)))

    def __getstate__(self) -> dict[str, Any]:
        """Without the slots that were never filled, and the blocks, which are views."""
        filled = max(self.count, self._before_reset.curvatures.size if self._before_reset else 0)
        packed = self.memory.packed(self.storage, filled)
        return vars(self) | {"storage": packed, "steps": None, "changes": None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self.use(self.memory.unpacked(self.storage))

    def __copy__(self) -> Self:
        """It shares the storage."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def use(self, storage: Any) -> None:
        """Go on with another storage, which holds the same pairs."""
        self.storage = storage
        self.restore(self.state)

    def reset(self) -> None:
        """Start afresh. The pairs stay in the storage until the next one is stored."""
        self.flush()
        if self.count:
            self._before_reset = self.state
        fresh = LBFGSState(self.preconditioner.start(self.space))
        fresh.amplification = self.state.amplification  # what is known of B still holds
        fresh.shift = self.state.shift
        self.restore(fresh)

    def last_nonempty(self) -> "LBFGSMatrix":
        """For a result: this matrix, or the one before a restart if no pair has come since."""
        self.flush()
        if self._before_reset is None:
            return self
        former = copy.copy(self)
        former.restore(self._before_reset)
        return former

    def restore(self, state: LBFGSState) -> None:
        """Take on a state whose pairs are already in the storage."""
        self.state = state
        self.count = state.curvatures.size
        self.newest = state.order[-1] if self.count else -1
        self.steps, self.changes = self.memory.blocks(self.storage, self.count)

    def copy_from(self, other: "LBFGSMatrix") -> list[int]:
        """Take on a copy of `other`'s newest pairs, as many as fit. Return their former slots."""
        slots, state = list(range(other.count)), copy.deepcopy(other.state)
        if other.memory.size != self.memory.size:
            slots = state.order[-self.memory.size :]
            # In order of age R is a triangle, so the inverse of its tail is the tail of R⁻¹.
            state.curvatures, state.inverse = (
                state.curvatures[slots],
                state.inverse[np.ix_(slots, slots)],
            )
            state.next_slot = len(slots) % self.memory.size
            state.order = list(range(len(slots)))
            state.softnesses = []
        for slot, former in enumerate(slots):
            s, y = self.memory.buffers(self.storage, slot, self.space.empty())
            s[:], y[:] = other.fetch(former)
            self.store(slot, s, y)
        self.restore(state)
        return slots

    def store(self, slot: int, s: Vector, y: Vector) -> None:
        """Put a pair in the memory, and nothing more."""
        self.vacate(slot)
        self.memory.store(self.storage, slot, s, y)
        if not self.count:
            check_fetch(self.memory, self.storage, slot, self.space.size)

    def vacate(self, slot: int) -> None:
        """Note that a slot is about to be overwritten."""
        self._before_reset = None
        self.filed.pop(slot, None)

    def flush(self) -> None:
        """Bring `state` up to date, for a reader outside the iteration. Here it always is."""

    def fetch(self, slot: int) -> tuple[Vector, Vector]:
        """The pair in a slot."""
        return checked_pair(self.memory, self.memory.fetch(self.storage, slot), self.space.size)

    def buffers(self, spare: Vector) -> tuple[Vector, Vector]:
        """Where to form the next pair. Writing there may destroy the oldest."""
        return self.memory.buffers(self.storage, self.state.next_slot, spare)

    def newest_curvature(self) -> float:
        """⟨s̄, ȳ⟩."""
        return float(self.state.curvatures.item(self.newest))

    def project(self, v: Vector) -> Vector:
        """⟨S, v⟩."""
        return self.space.products(self.steps, v) if self.count else np.zeros(0)

    def push(self, pair: Pair, g: Vector, before: Vector | None, mixed: float = 0.0) -> Vector:
        """Add a pair, in the next slot, and return ⟨S, g⟩.

        `before` is ⟨S, g − y − `mixed` ȳ⟩, where ȳ is the newest so far. It spares a sweep; with
        None, ⟨S, y⟩ is computed directly.
        """
        return self._add(pair, g, before, mixed)

    def learn(self, s: Vector, y: Vector) -> None:
        """Add a pair from elsewhere, unless its curvature is not positive."""
        y_norm, curvature = self.space.measure([(y, "metric")], [(y, s)])
        if 1e-300 < curvature < np.inf:
            self.state.softnesses = []
            self._add(Pair(s, y, curvature, curvature / y_norm / y_norm), y, None, 0.0)

    @property
    def is_indefinite(self) -> bool:
        """Whether H⁰ has proved to be far from positive."""
        return False

    def annuls(self, derivative: Vector) -> bool:
        """Whether H⁰ maps these partial derivatives to nothing."""
        image = np.array(self.space.gradient(derivative), self.space.dtype)
        self.precondition(image)
        return not self.space.norm(image, "sup") > 0

    def improve_conditioning(self) -> bool:
        """Make H⁰ easier for a subproblem, if it can be. Say whether it has changed."""
        return False

    def raise_boost(self, least: float) -> None:
        """Under a prior, let δ be at least so many times the softest pair's."""
        self.state.boost = max(self.state.boost, least)

    def update_first_guess(self, pair: Pair) -> None:
        """Let H⁰ learn from a new pair."""
        state = self.state
        state.preconditioner = self.preconditioner.update(state.preconditioner, self.space, pair)

    def _add(self, pair: Pair, g: Vector, before: Vector | None, mixed: float) -> Vector:
        state, slot, previous = self.state, self.state.next_slot, self.newest
        is_inner = slot < self.count and slot != state.order[0]
        self.update_first_guess(pair)
        self.store(slot, pair.s, pair.y)
        if slot == self.count and before is not None:
            before = self._grown(before)
        self.advance(slot)

        after: Vector
        if before is None:
            shares = [self.space.local_products(self.steps, v) for v in (g, pair.y)]
            after, column = self.space.comm.allreduce(np.array(shares))
        else:
            after = self.space.products(self.steps, g)
            column = after - before
        # One elimination takes a pair out of R⁻¹, and the new pair borders what is left. The
        # oldest pair's column has only its diagonal entry, so its row is all there is to drop.
        if is_inner:
            row = state.inverse[slot] / state.inverse[slot, slot]
            state.inverse -= np.outer(state.inverse[:, slot], row)
        state.inverse[slot] = 0
        border = state.inverse.dot(column)
        if before is not None:
            border[previous] -= mixed  # ⟨S, ȳ⟩ is a column of R
        border[slot] = -1
        np.divide(border, -pair.curvature, out=state.inverse[:, slot])
        state.curvatures[slot] = pair.curvature
        return after

    def advance(self, slot: int) -> None:
        """Make `slot` the newest, with room for it in ρ and R⁻¹."""
        state = self.state
        state.order.append(slot)
        if slot == self.count:
            state.curvatures, state.inverse = map(self._grown, (state.curvatures, state.inverse))
            self.restore(state)
        else:
            state.order.remove(slot)
        self.newest = slot
        state.next_slot = self.count if self.count < self.memory.size else state.order[0]

    @staticmethod
    def _grown(array: Matrix) -> Matrix:
        """`array` with one more zero along each axis."""
        larger = np.zeros([length + 1 for length in array.shape])
        larger[(slice(-1),) * array.ndim] = array
        return larger

    def precondition(self, v: Vector) -> None:
        """v ← H⁰ v."""
        self.flush()
        product = self.preconditioner.apply(self.state.preconditioner, self.space, v)
        if product is not v:
            v[:] = returned_vector(product, v.size, self.preconditioner, "apply")

    def direction(self, g: Vector, s_dot_g: Vector, d: Vector) -> None:
        """Set `d` to −W g, given `s_dot_g` = ⟨S, g⟩."""
        if not self.count:
            self.precondition(np.negative(g, out=d))
            return
        inverse, rho = self.state.inverse, self.state.curvatures
        alpha = inverse.dot(s_dot_g)
        self.changes.combine(alpha, np.subtract, g, out=d)
        self.precondition(d)
        alpha *= rho
        alpha += self.space.products(self.changes, d)
        self.steps.combine(-alpha.dot(inverse), np.add, d, out=d)
