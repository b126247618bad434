"""The path in a box, t ↦ P(x + t d): a two-metric projection method (Bertsekas, 1982).

A variable is active if its gradient pushes it against a bound that is near. Active variables go
straight to their bound, the free ones follow −W g in their own subspace, and the search runs along
the projection of x + t d on the box. One step may thus reach, or leave, any number of bounds.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.matrix.slots import InTurn
from modulopt.quasi_newton.matrix.stepping import along, amend
from modulopt.quasi_newton.paths.correctors import AcceptedStep, Corrector
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import State
from modulopt.running.method import Progress

# A bound is near if this fraction of the step −H⁰ g reaches it. Were it left free, such a variable
# could bend the path so early that the rest of d goes uphill.
NEAR = 0.1


class ProjectedPath(Path):
    """Its `accept` has to make the step, and holds the pair until `pair` or `skip`."""

    def __init__(
        self,
        progress: Progress,
        state: State,
        lbfgs: LBFGSMatrix,
        corrector: Corrector,
        slots: InTurn,
    ) -> None:
        super().__init__(progress, state, lbfgs, corrector, slots)
        assert progress.box is not None
        self.box = progress.box
        self.formed: list[tuple[Vector, Vector, bool]] = []
        self._overlaps: list[float] = []

    def point(self, step: float) -> Vector:
        point = self.space.empty()
        for box, x, d, out in self.box.in_chunks(self.progress.x, self.state.d, point):
            box.project(along(x, step, d, out))
        return point

    def local_slope(self, step: float, g: Vector) -> float:
        tangent = self.space.empty()
        for box, x, d, out in self.box.in_chunks(self.progress.x, self.state.d, tangent):
            np.multiply(d, box.holds(along(x, step, d, out)), out=out)
        return self.space.local_dot(g, tangent)

    def bends_before(self, step: float) -> bool:
        return self.space.differ(super().point(step), self.point(step))

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        return self.box.projected_gradient(x, g)

    def update_active_set(self) -> None:
        """Choose the free variables, and form the reduced gradient."""
        x, g, state = self.progress.x, self.progress.g, self.state
        state.free, near = np.empty(x.size, bool), np.zeros(x.size, bool)
        reduced = state.reduced_gradient
        reduced[:] = g
        self.lbfgs.precondition(reduced)
        nearness = NEAR if self.lbfgs.count else 0.0  # H⁰ has no meaningful scale before
        for box, x_, g_, free, near_, d in self.box.in_chunks(x, g, state.free, near, reduced):
            np.copysign(d, g_, out=d)  # H⁰ need not be diagonal
            active = box.opposes(x_ - nearness * d, g_)
            if active.any():
                near_[:] = active & ~box.opposes(x_, g_)
            np.multiply(g_, np.logical_not(active, out=free), out=d)
        state.near = np.flatnonzero(near)

    def projected_gradient_here(self) -> Vector:
        projected = self.state.reduced_gradient
        near = self.state.near
        if near.size:
            projected = projected.copy()
            projected[near] = self.progress.g[near]
        return projected

    def reduced_gradient(self) -> Vector:
        return self.state.reduced_gradient

    def compute_direction(self) -> None:
        x, state = self.progress.x, self.state
        assert state.free is not None
        self.lbfgs.direction(state.reduced_gradient, state.s_dot_g, state.d)
        for box, x_, free, d in self.box.in_chunks(x, state.free, state.d):
            d *= free & ~box.blocks(x_, d)
        self.send_to_near_bounds()

    def send_to_near_bounds(self) -> None:
        """Send the active variables that are only near their bound straight to it."""
        x, g, near = self.progress.x, self.progress.g, self.state.near
        self.state.d[near] = self.box[near].shorten(x[near], np.copysign(np.inf, -g[near]))

    def trim(self, step: float) -> None:
        # A length that far exceeds the box would promise a decrease that is not to be had.
        self.state.d[:] = self.box.shorten(self.progress.x, step * self.state.d) / step

    def _step_to(self, step: float, g: Vector) -> tuple[Vector, Vector]:
        """Make a trial the iterate, and return s and y."""
        progress, s, y = self.progress, self.space.empty(), self.space.empty()
        views = self.box.in_chunks(progress.x, self.state.d, progress.g, g, s, y)
        for box, x, d, old, new, s_, y_ in views:
            point = box.project(along(x, step, d))
            np.subtract(point, x, out=s_)
            np.subtract(new, old, out=y_)
            y_ *= s_ != 0  # which makes it a pair for the Hessian in the variables that moved
            x[:], old[:] = point, new
        return s, y

    def accept(self, line: Line, trial: Trial, g: Vector) -> AcceptedStep:
        state, lbfgs, local_dot = self.state, self.lbfgs, self.space.local_dot
        assert state.free is not None
        was_free, (s, y) = state.free, self._step_to(trial.step, g)
        self.progress.f = trial.value
        self.update_active_set()
        changed = (state.free != was_free).any() or (state.free != (s != 0)).any()
        shares = [float(changed), local_dot(y, s), local_dot(g, s)]
        if self.corrector.needs_overlaps and lbfgs.count:
            shares.append(local_dot(s, lbfgs.changes[lbfgs.newest]))
            shares.append(local_dot(lbfgs.steps[lbfgs.newest], y))
        return self.hold(line, trial, s, y, shares)

    def hold(
        self, line: Line, trial: Trial, s: Vector, y: Vector, shares: list[float]
    ) -> AcceptedStep:
        """Keep the pair for `pair`, and describe the step by the sums that `accept` lists."""
        changes, curvature, slope, *self._overlaps = self.space.allreduce(*shares)
        # While the same variables are free and move, y is the change in what is followed.
        self.formed = [(s, y, not changes)]
        return AcceptedStep(
            Line(line.value, slope - curvature), Trial(1.0, trial.value, slope), curvature
        )

    def overlaps(self, accepted: AcceptedStep, g: Vector) -> tuple[float, float]:
        return self._overlaps[0], self._overlaps[1]

    def pair(
        self, accepted: AcceptedStep, g: Vector, fix: Correction
    ) -> tuple[Vector, Vector, bool]:
        s, y, steady = self.formed.pop()
        amend(s, y, fix, self.lbfgs)
        return s, y, steady

    def skip(self, accepted: AcceptedStep, g: Vector) -> None:
        self.formed.clear()
