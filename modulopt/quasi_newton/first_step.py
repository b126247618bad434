"""The step that is made without pairs, when H⁰ has no meaningful scale."""

import math

from attrs import frozen

from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.stopping.typical import initial_step_length

# Of x. An f that is 0 but for rounding, as J(x) − J(x0) is, would otherwise give no step at all.
_SHORTEST = 1e-6


@frozen
class FirstStep:
    """M1QN3's: it does not depend on the units of f."""

    expected_decrease: float | None

    def size(self, path: Path, measures: Measures) -> float:
        """Scale the path's d for a first step, and return its t."""
        progress = path.progress
        state = path.state
        space = path.space
        if state.restarts.rescaled and not path.lbfgs.preconditioner.may_be_singular:
            measures.typical_values().rescale(state.d)
        d_norm, x_norm = space.measure([(state.d, "metric"), (progress.x, "metric")])
        if d_norm:
            state.d /= d_norm
        slope = space.dot(progress.g, state.d)
        step = 1.0
        if slope < 0:
            far = initial_step_length(space, state.d, 1.0, x_norm)
            # To f = 0 on a parabola.
            guess = max(2 * abs(progress.f) / -slope or 1.0, _SHORTEST * min(x_norm or far, far))
            if state.restarts.has_happened:  # what suited x0 does not suit this point
                explored = measures.typical_values().widest_range() or math.inf
                length = min(far, guess, explored / space.norm(state.d, "sup"))
            elif self.expected_decrease is not None:
                length = 2 * self.expected_decrease / -slope
            else:
                length = self.length(min(far, guess), d_norm / state.g_length)
            step = self.step(state.g_length)
            state.d *= length / step
        path.trim(step)
        return step

    def length(self, guess: float, stretch: float) -> float:
        """How far to go along d = −H⁰ g, given a guess from f and x. `stretch` is ‖d‖ / ‖g‖."""
        return guess

    def step(self, g_length: float) -> float:
        """The t at which that length is reached."""
        return 1.0


class UnitFirstStep(FirstStep):
    """VA35's: to x0 − H⁰ g / ‖g‖."""

    def length(self, guess: float, stretch: float) -> float:
        return stretch

    def step(self, g_length: float) -> float:
        # Where 1/‖g‖ is out of a line search's range, d takes up the rest of the factor.
        return min(max(1 / g_length, 1e-10), 1e15)
