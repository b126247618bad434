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
from modulopt.solvers.stepping import amend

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
        return self._box.project(super()._point_at(step))

    def _slope_share(self, g: Vector) -> float:
        d = self._state.d
        return self._space.share(g, d * ~self._box.blocks(self._trial_point(), d))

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
        return np.asarray(g * ~self._box.opposes(x, g))

    def _followed(self) -> Vector:
        progress, recursion = self._progress, self._recursion
        x, g = progress.x, progress.g
        if recursion.count:  # H⁰ has no meaningful scale before
            reach = g.copy()
            recursion.precondition(reach)
            np.copysign(reach, g, out=reach)
            reach *= -_NEAR
            x = np.add(reach, x, out=reach)
        self._state.free = ~self._box.opposes(x, g)
        return np.asarray(g * self._state.free)

    def _aim(self) -> None:
        x, g, state, box = self._progress.x, self._progress.g, self._state, self._box
        assert state.free is not None
        self._recursion.direction(g * state.free, state.projection, state.d)
        state.d *= state.free & ~box.blocks(x, state.d)
        near = np.flatnonzero(~(state.free | box.opposes(x, g)))
        state.d[near] = box[near].shorten(x[near], np.copysign(np.inf, -g[near]))

    def _scale_first_direction(self) -> float:
        step, d = super()._scale_first_direction(), self._state.d
        # A guessed length may far exceed the box, and promise a decrease that is not to be had.
        d[:] = self._box.shorten(self._progress.x, step * d) / step
        return step

    def _move(self, line: Line, trial: Trial, g: Vector) -> tuple[float, Pair | None]:
        progress, state, recursion = self._progress, self._state, self._recursion
        x = self._point_at(trial.step)
        s, y = np.subtract(x, progress.x, out=progress.x), g - progress.g
        y *= s != 0  # which makes it a pair for the Hessian in the variables that moved
        progress.x, progress.g[:] = x, g
        shares = [self._space.share(y, s), self._space.share(g, s)]
        correcting, last = self._solver.line_search.correct_pairs, recursion.newest
        if correcting and recursion.count:
            shares.append(self._space.share(s, recursion.changes[last]))
            shares.append(self._space.share(recursion.steps[last], y))
        curvature, slope, *overlaps = self._space.total(*shares)
        followed = self._followed()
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
        (y_norm,) = self._measure([y])
        pair = Pair(s, y, fix.curvature, fix.curvature / y_norm / y_norm)
        state.projection = recursion.push(pair, followed, None)
        return pair.curvature, pair
