"""The seam to the C kernel: a recursion, and two paths, that do their NumPy parents' work in fused
passes. They keep the same state, so a save made with either resumes with the other.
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
from modulopt.preconditioners.diagonal import DiagonalPreconditioner, DiagonalState, confinement
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.quasi_newton.corrections import Correction
from modulopt.quasi_newton.recursion import Recursion

SWITCH = "MODULOPT_NO_KERNEL"
_IN_CORE = CoreMemory, DefaultMemory
_NO_UPDATE = -1, 0.0, 0.0, 0.0, 0.0, 0.0

try:
    kernel: Any = importlib.import_module("modulopt.quasi_newton._kernel")
except ImportError:
    kernel = None


def absence() -> str | None:
    """Why the kernel is not in use, if it is not."""
    if os.environ.get(SWITCH, "0") not in ("", "0"):
        return f"{SWITCH} is set"
    return "the C kernel was not built" if kernel is None else None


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


class FusedRecursion(Recursion):
    """`take_pair` stores a pair and takes all its sums, which `push` then uses.

    The diagonal's update waits for the next direction, whose first sweep reads the same vectors.
    """

    def __init__(self, space: Space, memory: Memory, preconditioner: Preconditioner) -> None:
        self._update, self._team = _NO_UPDATE, space.team
        super().__init__(space, memory, preconditioner)
        self.narrow = isinstance(memory, Float32Memory)
        self._learns = isinstance(preconditioner, DiagonalPreconditioner)
        self._column, self._alpha, self._overlaps = (np.zeros(memory.size) for _ in range(3))
        self._taken: tuple[Vector, float, float] | None = None
        self._bind()

    def _bind(self) -> None:
        """Set `run`, the arguments with which every call of the kernel begins."""
        metric = self.space.metric
        weights = metric.weights if isinstance(metric, DiagonalMetric) else None
        pairs = (self.storage.inner, self.storage.units) if self.narrow else (self.storage, None)
        self.run = (*pairs, weights, thread_count(self._team.size))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"run": None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        self._bind()

    def first_guess(self) -> tuple[Vector | None, float]:
        """H⁰, as its inverse diagonal or else as a number."""
        first = self.state.preconditioner
        return (first.hessian, 1.0) if self._learns else (None, first)

    def project(self, v: Vector) -> Vector:
        projection = np.empty(self.count)
        kernel.project(*self.run, self.count, projection, v)
        return self._team.total(projection) if self.count else projection

    def choose_units(self, s_size: float, y_size: float, fix: Correction) -> Correction:
        """Set a float32 pair's units from its rough sizes. Return `fix` as the kernel needs it."""
        units, slot = self.storage.units, self.state.next_slot
        s_unit, y_unit = unit_near(s_size), unit_near(y_size)
        if slot == self.newest:  # the only pair is still to be read, and loses its units
            of_step, of_change = units[:, slot] / (s_unit, y_unit) * (fix.of_step, fix.of_change)
            fix = Correction(fix.curvature, fix.stiffening, float(of_step), float(of_change))
        units[:, slot] = s_unit, y_unit
        return fix

    def take_pair(
        self, x: Vector, g: Vector, fix: Correction, *source: Any, rest: float = 0.0
    ) -> list[float]:
        """Store the pair that the kernel makes of `source`. Return ‖y‖², ‖g‖² and ‖x‖².

        `rest` is this rank's term of ‖g‖² from the entries that `g` leaves out.
        """
        slot = self.state.next_slot
        count = self.count + (slot == self.count)
        after, hessian = np.empty(count), self.first_guess()[0]
        self.vacate(slot)
        sums = kernel.take_pair(
            *self.run, count, after, self._column, x, g, hessian,
            slot, self.newest, 1 / fix.stiffening, fix.of_step, fix.of_change, *source,
        )  # fmt: skip
        sums[1] += rest
        if self._team.size > 1:
            sums = self._team.reduce(sums, [])
            after, self._column[:count] = self._team.total(np.array([after, self._column[:count]]))
        self._taken = after, sums.pop(3), sums.pop()
        return sums  # type: ignore[no-any-return]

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
            limits = confinement(first, pair.scaling, self.space.epsilon) or (0.0, math.inf)
            self._update = slot, first.fit, sbs, pair.curvature, *limits
        else:
            state.preconditioner = DiagonalState(np.full_like(first.hessian, 1 / pair.scaling))
        self.advance(slot)
        kernel.border(
            *self.run,
            self.count,
            state.inverse,
            state.curvatures,
            self._column,
            slot,
            pair.curvature,
        )
        return after

    def _are_in_range(self, *squares: float) -> bool:
        return all(self.space.least_square < square < math.inf for square in squares)

    def settle(self) -> None:
        if self._update[0] >= 0:
            update, self._update = self._update, _NO_UPDATE
            kernel.update_diagonal(*self.run, self.first_guess()[0], *update)

    def sweep(self, v: Vector, projection: Vector, d: Vector, g: Vector, *rest: Any) -> float:
        """`direction` for `v`, with some pairs. Return this rank's term of ⟨g, d⟩."""
        state, count, update, self._update = self.state, self.count, self._update, _NO_UPDATE
        run, alpha, overlaps = self.run, self._alpha, self._overlaps
        kernel.first_half(
            *run,
            count,
            state.inverse,
            projection,
            alpha,
            overlaps,
            v,
            d,
            *self.first_guess(),
            *update,
        )
        if self._team.size > 1:
            overlaps = self._team.total(overlaps[:count])
        return kernel.second_half(  # type: ignore[no-any-return]
            *run, count, state.inverse, state.curvatures, alpha, overlaps, g, d, *rest
        )
