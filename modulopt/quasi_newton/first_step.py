"""The step that is made without pairs, when H⁰ has no meaningful scale."""

from attrs import frozen

from modulopt.geometry.sizes import Sizes, reach
from modulopt.quasi_newton.paths import Path


@frozen
class FirstStep:
    """M1QN3's: it does not depend on the units of f."""

    expected_decrease: float | None

    def size(self, path: Path) -> float:
        """Scale the path's d for a first step, and return its t."""
        progress, state, space = path.progress, path.state, path.space
        if state.stretched and state.sizes is not None:
            Sizes(space, state.sizes).stretch(progress.x, state.d)
        d_norm, x_norm = space.measure([(state.d, "metric"), (progress.x, "metric")])
        state.d /= d_norm
        slope, step = space.dot(progress.g, state.d), 1.0
        if slope < 0:
            far = reach(space, state.d, 1.0, x_norm)
            if state.restarted_at is not None:  # what suited x0 does not suit this point
                length = FirstStep.length(self, progress.f, slope, far, 1.0)
            elif self.expected_decrease is not None:
                length = 2 * self.expected_decrease / -slope
            else:
                length = self.length(progress.f, slope, far, d_norm / state.g_length)
            step = self.step(state.g_length)
            state.d *= length / step
        path.trim(step)
        return step

    def length(self, f: float, slope: float, far: float, stretch: float) -> float:
        """How far to go along d = −H⁰ g. `slope` is ⟨g, d⟩ / ‖d‖, and `stretch` is ‖d‖ / ‖g‖."""
        return min(far, 2 * abs(f) / -slope or 1.0)

    def step(self, g_length: float) -> float:
        """The t at which that length is reached."""
        return 1.0


class UnitFirstStep(FirstStep):
    """VA35's: to x0 − H⁰ g / ‖g‖."""

    def length(self, f: float, slope: float, far: float, stretch: float) -> float:
        return stretch

    def step(self, g_length: float) -> float:
        # Where 1/‖g‖ is out of a line search's range, d takes up the rest of the factor.
        return min(max(1 / g_length, 1e-10), 1e15)
