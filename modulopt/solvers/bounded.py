"""The limited-memory iteration in a box: a two-metric projection method (Bertsekas, 1982).

A variable is held if its gradient pushes it against a bound that is near. Held variables go
straight to their bound, the free ones follow −W g in their own subspace, and the search runs along
the projection of x + t d on the box. One step may thus reach, or leave, any number of bounds.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.correction import Correction, stiffened
from modulopt.geometry.box import Box
from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.preconditioners import Pair
from modulopt.solvers.engine import QuasiNewtonRun, Search
from modulopt.solvers.stepping import along, amend

# A bound is near if this fraction of the step −H⁰ g reaches it. Were it left free, such a variable
# could bend the path so early that the rest of d goes uphill.
_NEAR = 0.1


class BoundedRun(QuasiNewtonRun):
    """A quasi-Newton run that never leaves its box."""

    @property
    def _box(self) -> Box:
        assert self._progress.box is not None
        return self._progress.box

    # The path t ↦ P(x + t d)

    def _point_at(self, step: float) -> Vector:
        point = self._space.empty()
        for box, x, d, out in self._box.in_chunks(self._progress.x, self._state.d, point):
            box.project(along(x, step, d, out))
        return point

    def _slope_share(self, g: Vector) -> float:
        assert self._state.search is not None
        step, tangent = self._state.search.step, self._space.empty()
        for box, x, d, out in self._box.in_chunks(self._progress.x, self._state.d, tangent):
            np.multiply(d, box.holds(along(x, step, d, out)), out=out)
        return self._space.share(g, tangent)

    def _judge(self, search: Search, trial: Trial) -> float | Verdict:
        outcome = super()._judge(search, trial)
        if outcome is not Verdict.ACCEPT and trial.slope > 0 and search.line.decreases(trial):
            # The minimum may be at a bend, where no step has a small slope.
            straight = super()._point_at(trial.step)
            if self._space.differ(straight, self._point_at(trial.step)):
                return Verdict.ACCEPT
        return outcome

    # At an iterate

    def _tested(self, x: Vector, g: Vector) -> Vector:
        return self._box.downhill(x, g)

    def _followed(self) -> Vector:
        """Choose the free variables, and leave their part of g in d, for `_aim`."""
        x, g, state = self._progress.x, self._progress.g, self._state
        state.free, near = np.empty(x.size, bool), np.zeros(x.size, bool)
        state.d[:] = g
        self._recursion.precondition(state.d)
        nearness = _NEAR if self._recursion.count else 0.0  # H⁰ has no meaningful scale before
        for box, x_, g_, free, near_, d in self._box.in_chunks(x, g, state.free, near, state.d):
            np.copysign(d, g_, out=d)  # H⁰ need not be diagonal
            held = box.opposes(x_ - nearness * d, g_)
            if held.any():
                near_[:] = held & ~box.opposes(x_, g_)
            np.multiply(g_, np.logical_not(held, out=free), out=d)
        state.near = np.flatnonzero(near)
        return state.d

    def _tested_here(self) -> Vector:
        tested, near = self._state.d, self._state.near
        if near.size:
            tested = tested.copy()
            tested[near] = self._progress.g[near]
        return tested

    def _aim(self) -> None:
        x, g, state, near = self._progress.x, self._progress.g, self._state, self._state.near
        assert state.free is not None
        self._recursion.direction(state.d, state.projection, state.d)
        for box, x_, free, d in self._box.in_chunks(x, state.free, state.d):
            d *= free & ~box.blocks(x_, d)
        state.d[near] = self._box[near].shorten(x[near], np.copysign(np.inf, -g[near]))

    def _scale_first_direction(self) -> float:
        step, d = super()._scale_first_direction(), self._state.d
        # A guessed length may far exceed the box, and promise a decrease that is not to be had.
        d[:] = self._box.shorten(self._progress.x, step * d) / step
        return step

    def _step_to(self, step: float, g: Vector) -> tuple[Vector, Vector]:
        """Make a trial the iterate, and return s and y."""
        progress, s, y = self._progress, self._space.empty(), self._space.empty()
        views = self._box.in_chunks(progress.x, self._state.d, progress.g, g, s, y)
        for box, x, d, old, new, s_, y_ in views:
            point = box.project(along(x, step, d))
            np.subtract(point, x, out=s_)
            np.subtract(new, old, out=y_)
            y_ *= s_ != 0  # which makes it a pair for the Hessian in the variables that moved
            x[:], old[:] = point, new
        return s, y

    def _move(self, line: Line, trial: Trial, g: Vector) -> tuple[float, Pair | None]:
        state, recursion = self._state, self._recursion
        assert state.free is not None
        was_free, (s, y) = state.free, self._step_to(trial.step, g)
        followed = self._followed()
        changed = (state.free != was_free).any() or (state.free != (s != 0)).any()
        shares = [float(changed), self._space.share(y, s), self._space.share(g, s)]
        correcting, last = self._solver.line_search.correct_pairs, recursion.newest
        if correcting and recursion.count:
            shares.append(self._space.share(s, recursion.changes[last]))
            shares.append(self._space.share(recursion.steps[last], y))
        changes, curvature, slope, *overlaps = self._space.total(*shares)
        if not self._is_safe(curvature, slope - curvature):
            self._measure()
            state.projection = recursion.project(followed)
            return curvature, None

        fix = Correction(curvature)
        if correcting:  # along the chord, since the path may have bent
            fix = stiffened(Line(line.value, slope - curvature), Trial(1.0, trial.value, slope))
            if overlaps and fix.looks_quadratic:
                fix = fix.conjugated(overlaps[0], overlaps[1], recursion.state.curvatures[last])
            amend(s, y, fix, recursion)
        # While the same variables are free and move, y is the change in what is followed.
        return self._learn(s, y, fix, followed, None if changes else state.projection)
