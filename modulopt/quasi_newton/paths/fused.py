"""The two paths, on a `FusedMatrix`."""

import math

import numpy as np

from modulopt._arrays import Vector
from modulopt.geometry.reductions import Norm
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.fused import FusedMatrix, kernel
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.paths.projected import NEAR, ProjectedPath
from modulopt.quasi_newton.paths.straight import Norms, Path

_NO_BOX = None, None, None
_UNSEEN: Vector = np.zeros(0)  # for the s and y that only the kernel handles


class FusedPath(Path):
    """Each pass leaves sums, or the next trial, for a later method to hand out."""

    lbfgs: FusedMatrix
    _trial: Vector | None = None
    _slope: float | None = None
    _squares: list[float]  # of ‖y‖, ‖g‖ and ‖x‖
    _g_size: float | None = None  # Σ |gᵢ| at the iterate
    _sums: list[float]

    def point(self, step: float) -> Vector:
        trial, self._trial = self._trial, None
        return trial if trial is not None and step == 1 else super().point(step)

    def local_slope(self, step: float, g: Vector) -> float:
        pairs = self.lbfgs
        last = pairs.newest if self.corrector.needs_overlaps else -1
        self._sums = kernel.slope(*pairs.run, g, self.state.d, last, step, *_NO_BOX)
        return float(self._sums[0])

    def compute_direction(self) -> None:
        now, state = self.progress, self.state
        self._trial = self._slope = None
        if not self.lbfgs.count:
            super().compute_direction()
            return
        self._trial = np.empty(now.x.size)
        self._slope = self.lbfgs.sweep(
            now.g, state.s_dot_g, state.d, now.g, now.x, self._trial, *_NO_BOX
        )

    def follow(self, direction: Vector) -> None:
        self._trial = self._slope = None
        super().follow(direction)

    def local_descent(self) -> float:
        return super().local_descent() if self._slope is None else self._slope

    def overlaps(self, accepted: AcceptedStep, g: Vector) -> tuple[float, float]:
        before = self.state.s_dot_g.item(self.lbfgs.newest)
        return -accepted.end.step * before, self.space.comm.reduce([self._sums[1]], [])[0] - before

    def pair(
        self, accepted: AcceptedStep, g: Vector, fix: Correction
    ) -> tuple[Vector, Vector, bool]:
        now, step, self._trial = self.progress, accepted.end.step, None
        if self.lbfgs.narrow:
            fix = self.lbfgs.choose_units(*self._sizes(step, now.g), fix)
        now.f = accepted.end.value
        self._squares = self.lbfgs.take_pair(now.x, now.g, fix, (step, self.state.d, g, None, None))
        return _UNSEEN, _UNSEEN, True

    def _sizes(self, step: float, old_g: Vector) -> tuple[float, float]:
        """Bounds on Σ |sᵢ| and Σ |yᵢ|."""
        d_size, g_size = self._sums[2:]
        if self._g_size is None:
            self._g_size = kernel.slope(*self.lbfgs.run, old_g, old_g, -1, 0.0, *_NO_BOX)[3]
        y_size, self._g_size = g_size + self._g_size, g_size
        return step * d_size, y_size

    def skip(self, accepted: AcceptedStep, g: Vector) -> None:
        self._g_size = None
        super().skip(accepted, g)

    def norms(self, y: Vector | None, kind: Norm, of_x: bool) -> Norms:
        if y is not _UNSEEN:
            return super().norms(y, kind, of_x)
        (yy, gg, xx), least = self._squares, self.space.least_square
        if least < yy < math.inf and least < gg < math.inf and (least < xx < math.inf or not of_x):
            g_length = math.sqrt(gg)
            if kind == "metric":
                return math.sqrt(yy), g_length, g_length, math.sqrt(xx)
            return math.sqrt(yy), *super().norms(None, kind, of_x)[1:]
        return super().norms(self.lbfgs.fetch(self.lbfgs.state.next_slot)[1], kind, of_x)


class FusedProjectedPath(ProjectedPath, FusedPath):
    def point(self, step: float) -> Vector:
        box, trial = self.box, self.space.empty()
        run, x = self.lbfgs.run, self.progress.x
        kernel.box_point(*run, x, self.state.d, step, box.lower, box.upper, trial)
        return trial

    def local_slope(self, step: float, g: Vector) -> float:
        box, run, x = self.box, self.lbfgs.run, self.progress.x
        self._sums = kernel.slope(*run, g, self.state.d, -1, step, x, box.lower, box.upper)
        return float(self._sums[0])

    def compute_direction(self) -> None:
        now, state, box, self._slope = self.progress, self.state, self.box, None
        if not self.lbfgs.count:
            super().compute_direction()
            return
        self._slope = self.lbfgs.sweep(
            state.reduced_gradient, state.s_dot_g, state.d, now.g, now.x, None,
            state.free, box.lower, box.upper,
        )  # fmt: skip
        if state.near.size:
            self.send_to_near_bounds()
            self._slope += self._local_near(state.d)

    def _local_near(self, v: Vector) -> float:
        """The part of ⟨g, v⟩ that the variables near a bound make."""
        near, weights = self.state.near, self.space.metric.diagonal()
        terms = self.progress.g[near] * v[near]
        return float(np.sum(terms * weights[near] if isinstance(weights, np.ndarray) else terms))

    def accept(self, line: Line, trial: Trial, g: Vector) -> AcceptedStep:
        now, state, box, pairs = self.progress, self.state, self.box, self.lbfgs
        s, y, near = self.space.empty(), self.space.empty(), np.empty(g.size, bool)
        pairs.flush()
        now.f = trial.value
        *shares, nears = kernel.box_step(
            *pairs.run, now.x, now.g, state.d, g, trial.step, box.lower, box.upper,
            s, y, state.free, near, *pairs.first_guess(), NEAR if pairs.count else 0.0,
            pairs.newest if self.corrector.needs_overlaps else -1,
        )  # fmt: skip
        state.near = np.flatnonzero(near if nears else near[:0])
        return self.hold(line, trial, s, y, [0.0, *shares])

    def pair(
        self, accepted: AcceptedStep, g: Vector, fix: Correction
    ) -> tuple[Vector, Vector, bool]:
        (s, y, _), pairs, state = self.formed.pop(), self.lbfgs, self.state
        if pairs.narrow:
            s_size, y_size = kernel.slope(*pairs.run, y, s, -1, 0.0, *_NO_BOX)[2:]
            fix = pairs.choose_units(s_size, y_size, fix)
        near = self._local_near(self.progress.g) if state.near.size else 0.0
        source = 0.0, None, None, s, y
        reduced = state.reduced_gradient
        self._squares = pairs.take_pair(self.progress.x, reduced, fix, source, omitted=near)
        return _UNSEEN, _UNSEEN, True
