"""The path in a box, t ↦ P(x + t d): a two-metric projection method (Bertsekas, 1982).

A variable is held if its gradient pushes it against a bound that is near. Held variables go
straight to their bound, the free ones follow −W g in their own subspace, and the search runs along
the projection of x + t d on the box. One step may thus reach, or leave, any number of bounds.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.corrections import Correction
from modulopt.quasi_newton.paths import Chord, Path
from modulopt.quasi_newton.recursion import Recursion
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.stepping import along, amend
from modulopt.running.method import Progress

# A bound is near if this fraction of the step −H⁰ g reaches it. Were it left free, such a variable
# could bend the path so early that the rest of d goes uphill.
NEAR = 0.1


class ProjectedPath(Path):
    """Its `chord` has to make the step, and holds the pair until `pair` or `skip`."""

    def __init__(
        self, progress: Progress, state: State, recursion: Recursion, correcting: bool
    ) -> None:
        super().__init__(progress, state, recursion, correcting)
        assert progress.box is not None
        self.box = progress.box
        self.held: list[tuple[Vector, Vector, bool]] = []
        self._overlaps: list[float] = []

    def point(self, step: float) -> Vector:
        point = self.space.empty()
        for box, x, d, out in self.box.in_chunks(self.progress.x, self.state.d, point):
            box.project(along(x, step, d, out))
        return point

    def slope_share(self, step: float, g: Vector) -> float:
        tangent = self.space.empty()
        for box, x, d, out in self.box.in_chunks(self.progress.x, self.state.d, tangent):
            np.multiply(d, box.holds(along(x, step, d, out)), out=out)
        return self.space.share(g, tangent)

    def bends_before(self, step: float) -> bool:
        return self.space.differ(super().point(step), self.point(step))

    def downhill(self, x: Vector, g: Vector) -> Vector:
        return self.box.downhill(x, g)

    def arrive(self) -> None:
        """Choose the free variables, and leave their part of g in d."""
        x, g, state = self.progress.x, self.progress.g, self.state
        state.free, near = np.empty(x.size, bool), np.zeros(x.size, bool)
        state.d[:] = g
        self.recursion.precondition(state.d)
        nearness = NEAR if self.recursion.count else 0.0  # H⁰ has no meaningful scale before
        for box, x_, g_, free, near_, d in self.box.in_chunks(x, g, state.free, near, state.d):
            np.copysign(d, g_, out=d)  # H⁰ need not be diagonal
            held = box.opposes(x_ - nearness * d, g_)
            if held.any():
                near_[:] = held & ~box.opposes(x_, g_)
            np.multiply(g_, np.logical_not(held, out=free), out=d)
        state.near = np.flatnonzero(near)

    def downhill_here(self) -> Vector:
        downhill, near = self.state.d, self.state.near
        if near.size:
            downhill = downhill.copy()
            downhill[near] = self.progress.g[near]
        return downhill

    def followed(self) -> Vector:
        return self.state.d

    def aim(self) -> None:
        x, state = self.progress.x, self.state
        assert state.free is not None
        self.recursion.direction(state.d, state.projection, state.d)
        for box, x_, free, d in self.box.in_chunks(x, state.free, state.d):
            d *= free & ~box.blocks(x_, d)
        self.aim_near()

    def aim_near(self) -> None:
        """Send the variables that are held near a bound straight to it."""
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

    def chord(self, line: Line, trial: Trial, g: Vector) -> Chord:
        state, recursion, share = self.state, self.recursion, self.space.share
        assert state.free is not None
        was_free, (s, y) = state.free, self._step_to(trial.step, g)
        self.progress.f = trial.value
        self.arrive()
        changed = (state.free != was_free).any() or (state.free != (s != 0)).any()
        shares = [float(changed), share(y, s), share(g, s)]
        if self.correcting and recursion.count:
            shares.append(share(s, recursion.changes[recursion.newest]))
            shares.append(share(recursion.steps[recursion.newest], y))
        return self.hold(line, trial, s, y, shares)

    def hold(self, line: Line, trial: Trial, s: Vector, y: Vector, shares: list[float]) -> Chord:
        """Keep the pair for `pair`, and make the chord from the sums that `chord` lists."""
        changes, curvature, slope, *self._overlaps = self.space.total(*shares)
        # While the same variables are free and move, y is the change in what is followed.
        self.held = [(s, y, not changes)]
        return Chord(Line(line.value, slope - curvature), Trial(1.0, trial.value, slope), curvature)

    def overlaps(self, chord: Chord, g: Vector) -> tuple[float, float]:
        return self._overlaps[0], self._overlaps[1]

    def pair(self, chord: Chord, g: Vector, fix: Correction) -> tuple[Vector, Vector, bool]:
        s, y, steady = self.held.pop()
        amend(s, y, fix, self.recursion)
        return s, y, steady

    def skip(self, chord: Chord, g: Vector) -> None:
        self.held.clear()
