"""The seam to the C kernel: an L-BFGS matrix, and two paths, that do their NumPy parents' work in
fused passes. They keep the same state, so a save made with either resumes with the other.
"""

import importlib
import math
import os
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.geometry.metrics import DiagonalMetric, Euclidean
from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.memory.core import CoreMemory, DefaultMemory
from modulopt.memory.float32 import Float32Memory, unit_near
from modulopt.preconditioners.base import Pair, Preconditioner
from modulopt.preconditioners.diagonal import (
    DiagonalPreconditioner,
    DiagonalState,
    safeguard_bounds,
)
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.recursion import FEW_PAIRS, LBFGSMatrix

SWITCH = "MODULOPT_NO_KERNEL"
_IN_CORE = CoreMemory, DefaultMemory
_NO_UPDATE = -1, 0.0, 0.0, 0.0, 0.0, 0.0

# On a quadratic, conjugation leaves g orthogonal to all the older steps, to rounding, so their
# products need not be computed. Only the newest few are then read, which would show a change, and
# all of them every few iterations. The pairs that are skipped are said to rest.
_ORTHOGONAL = 1e-20  # a squared cosine. It is 1e-25 on a Laplacian, and 1e-9 if f is a little bent
_WATCHED, _READ_ALL_EVERY = 5, 8  # pairs, and iterations

try:
    kernel: Any = importlib.import_module("modulopt.quasi_newton._kernel")
except ModuleNotFoundError:
    kernel, _FAULT = None, "the C kernel was not built"
except ImportError as error:
    kernel, _FAULT = None, f"the C kernel was built, but does not load: {error}"


def absence() -> str | None:
    """Why the kernel is not in use, if it is not."""
    if os.environ.get(SWITCH, "0") not in ("", "0"):
        return f"{SWITCH} is set"
    return _FAULT if kernel is None else None


def serves(space: Space, memory: Memory, preconditioner: Preconditioner) -> bool:
    """Whether these are the very parts that the kernel knows. A subclass may be anything."""
    return (
        absence() is None
        and space.dtype == np.float64
        and type(space.metric) in (Euclidean, DiagonalMetric)
        and type(memory.memory if type(memory) is Float32Memory else memory) in _IN_CORE
        and type(preconditioner) in (ScalarPreconditioner, DiagonalPreconditioner)
    )


def thread_count(ranks: int) -> int:
    """As many as the process's affinity and OMP_NUM_THREADS allow. MPI ranks must ask for them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked):
        return min(int(asked), cores or 1)
    return (cores or 1) if ranks == 1 else 1


class FusedMatrix(LBFGSMatrix):
    """`take_pair` stores a pair and takes all its sums, which `push` then uses.

    The diagonal's update waits for the next direction, whose first sweep reads the same vectors.
    """

    may_rest = True

    def __init__(self, space: Space, memory: Memory, preconditioner: Preconditioner) -> None:
        self._update, self._comm = _NO_UPDATE, space.comm
        super().__init__(space, memory, preconditioner)
        self.narrow = isinstance(memory, Float32Memory)
        self._learns = isinstance(preconditioner, DiagonalPreconditioner)
        self._threads = thread_count(space.comm.size)
        self._taken: tuple[Vector, float, float] | None = None
        self._make_scratch()
        self.use(self.storage)

    def _make_scratch(self) -> None:
        """`column` is for ⟨S, y⟩. A memoryview hands over its buffer much sooner than an array."""
        small: list[Any] = [np.zeros(self.memory.size).data for _ in range(4)]
        self.column, self._alpha, self._overlaps, self._wanted = small

    def use(self, storage: Any) -> None:
        """Also set `run`, the arguments with which every call of the kernel begins."""
        super().use(storage)
        metric = self.space.metric
        weights = metric.weights if isinstance(metric, DiagonalMetric) else None
        pairs = (storage.inner, storage.units) if self.narrow else (storage, None)
        self.run = (*(a if a is None else a.data for a in (*pairs, weights)), self._threads)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if type(v) is not memoryview} | {
            "run": None
        }

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        self._make_scratch()

    def first_guess(self) -> tuple[Vector | None, float]:
        """H⁰, as its inverse diagonal or else as a number."""
        first = self.state.preconditioner
        return (first.hessian, 1.0) if self._learns else (None, first)

    def project(self, v: Vector) -> Vector:
        s_dot_g = np.empty(self.count)
        kernel.project(*self.run, self.count, s_dot_g, v)
        return self._comm.allreduce(s_dot_g) if self.count else s_dot_g

    def choose_units(self, s_size: float, y_size: float, fix: Correction) -> Correction:
        """Set a float32 pair's units from its rough sizes. Return `fix` as the kernel needs it."""
        units, slot = self.storage.units, self.state.next_slot
        s_unit, y_unit = unit_near(s_size), unit_near(y_size)
        if slot == self.newest:  # the only pair is still to be read, and loses its units
            of_step, of_change = units[:, slot] / (s_unit, y_unit) * (fix.of_step, fix.of_change)
            fix = Correction(fix.curvature, fix.curvature_ratio, float(of_step), float(of_change))
        units[:, slot] = s_unit, y_unit
        return fix

    def take_pair(
        self, x: Vector, g: Vector, fix: Correction, source: tuple[Any, ...], omitted: float = 0.0
    ) -> list[float]:
        """Store the pair that the kernel makes of `source`. Return ‖y‖², ‖g‖² and ‖x‖².

        `omitted` is this rank's term of ‖g‖² from the entries that `g` leaves out.
        """
        slot = self.state.next_slot
        count = self.count + (slot == self.count)
        after, hessian = np.empty(count), self.first_guess()[0]
        self.vacate(slot)
        wanted, shrink = self._watched() if self.state.rest else None, 1 / fix.curvature_ratio
        own = count, after, self.column, wanted, x, g, hessian, slot, self.newest, shrink
        sums = kernel.take_pair(*self.run, *own, fix.of_step, fix.of_change, *source)
        sums[1] += omitted
        if self._comm.size > 1:
            sums = self._comm.reduce(sums, [])
            after, column = self._comm.allreduce(np.array([after, self.column[:count]]))
            self.column[:count] = column.data
        self._taken = after, sums[3], sums[4]
        return sums[:3]  # type: ignore[no-any-return]

    def push(self, pair: Pair, g: Vector, before: Vector | None, mixed: float = 0.0) -> Vector:
        assert self._taken is not None
        (after, ydy, sbs), state, slot = self._taken, self.state, self.state.next_slot
        first = state.preconditioner
        if self._learns and first.hessian is None and self._are_in_range(ydy, sbs):
            first.hessian = np.full(self.space.size, 1 / pair.scaling)
            ydy, sbs = ydy * pair.scaling, sbs / pair.scaling  # they were taken with B = I
        if not self._learns:
            state.preconditioner = pair.scaling
        elif first.hessian is None:
            pair = Pair(*self.fetch(slot), pair.curvature, pair.scaling)
            self.preconditioner.update(first, self.space, pair)
        elif 0 < ydy < math.inf and 0 < sbs < math.inf:
            first.fit = pair.curvature / ydy
            limits = safeguard_bounds(first, pair.scaling, self.space.epsilon) or (0.0, math.inf)
            self._update = slot, first.fit, sbs, pair.curvature, *limits
        else:
            state.preconditioner = DiagonalState(np.full_like(first.hessian, 1 / pair.scaling))
        previous = self.newest
        self.advance(slot)
        # Under MPI, reading the resting pairs again would take collective calls of its own.
        if self.count > FEW_PAIRS and self.may_rest and self._comm.size == 1:
            after = self._let_rest(after, g, previous, pair.curvature)
        self.border(slot, self.column, pair.curvature)
        return after

    def border(self, slot: int, column: Any, curvature: float) -> None:
        """Enter a pair in ρ and R⁻¹, given its ⟨S, y⟩."""
        state = self.state
        kernel.border(
            *self.run, self.count, state.inverse, state.curvatures, column, slot, curvature
        )

    def _watched(self) -> Any:
        """Marks for the new pair and the newest few."""
        self._wanted.obj.fill(0)
        for slot in self.state.next_slot, *self.state.order[1 - _WATCHED :]:
            self._wanted[slot] = 1.0
        return self._wanted

    def _let_rest(self, after: Vector, g: Vector, previous: int, curvature: float) -> Vector:
        """⟨S, g⟩, with zeros for the pairs that may rest. `column` has ⟨S, y⟩ likewise."""
        state, least = self.state, _ORTHOGONAL * curvature
        products = self.count, after, self.column, state.curvatures
        if kernel.put_to_rest(*self.run, *products, self.newest, previous, least):
            state.rest = (state.rest + 1) % _READ_ALL_EVERY
        elif state.rest:
            state.rest, after = 0, self.project(g)
            self.column[: self.count] = self.project(self.fetch(self.newest)[1]).data
        return after

    def _are_in_range(self, *squares: float) -> bool:
        return all(self.space.least_square < square < math.inf for square in squares)

    def flush(self) -> None:
        if self._update[0] >= 0:
            update, self._update = self._update, _NO_UPDATE
            kernel.update_diagonal(*self.run, self.first_guess()[0], *update)

    def sweep(self, v: Vector, s_dot_g: Vector, d: Vector, g: Vector, *trial_and_box: Any) -> float:
        """`direction` for `v`, with some pairs. Return this rank's term of ⟨g, d⟩."""
        state, count, update, self._update = self.state, self.count, self._update, _NO_UPDATE
        run, alpha, overlaps = self.run, self._alpha, self._overlaps
        kernel.first_half(
            *run,
            count,
            state.inverse,
            s_dot_g,
            alpha,
            overlaps,
            v,
            d,
            *self.first_guess(),
            *update,
        )
        if self._comm.size > 1:
            overlaps = self._comm.allreduce(np.array(overlaps[:count])).data
        return kernel.second_half(  # type: ignore[no-any-return]
            *run, count, state.inverse, state.curvatures, alpha, overlaps, g, d, *trial_and_box
        )
