"""What is measured at an iterate, and where a search has failed. Nothing is decided here."""

import enum
import math
from collections.abc import Iterable

import numpy as np

from modulopt._arrays import (
    HALF_PRECISION,
    SINGLE_PRECISION,
    Vector,
    were_half,
    were_single,
)
from modulopt.geometry.reductions import Norm
from modulopt.linesearch.base import Line
from modulopt.quasi_newton.imperfect.probes import slopes_by_groups
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Search, State
from modulopt.quasi_newton.termination.diagnosis import Cause, Diagnosis
from modulopt.quasi_newton.termination.failure import Failure
from modulopt.stopping.base import KEPT_VALUES, StoppingTest
from modulopt.stopping.condition import ratio
from modulopt.stopping.guard import Guard
from modulopt.stopping.typical import TypicalValues, initial_sizes, widened

_ROUNDINGS_OF_X = 10
# Growths of x that no bounded problem is likely to need. The first counts once the descent stalls,
# and the second ends a run at once: without it, −Σ log x takes 825 simulations or more.
_FAR = 1e12
_VAST = 1e30
_ROUNDING = 1e-12  # of |f(x0)|: how far below 0 an exact fit may come out
_RAN_OFF = 1e8  # a relative step. One that is shorter may just have begun too short
_HARDLY = 1e-5  # a relative step, over which no smooth f changes by a twentieth of itself
# −⟨g, d⟩ over min(|f|, Δ), and H⁰'s Rayleigh quotient at g over that of the last pair. On ensemble
# priors, x is then within 1e-5 of the analysis, and rounding has yet to take it out of B's range.
_NULL_DECREASE = 1e-12
_NULL_CURVATURE = 1e-10


class Stillness(enum.Enum):
    """Why the projected gradient is exactly 0, where that is worth saying."""

    NOTHING_FREE = enum.auto()
    FLAT_START = enum.auto()


class Measures:
    """Keeps the trail, and the norms and criterion of the progress, up to date."""

    def __init__(self, path: Path, state: State, test: StoppingTest, norm: Norm) -> None:
        self.trail = state.trail
        self.x_norm = math.nan
        self._path = path
        self._state = state
        self._progress = path.progress
        self._space = path.space
        self._test = test
        self._norm = norm
        self._of_x = test.needs_x_norm
        self._kept = max(KEPT_VALUES, test.needs_past_f)
        if path.progress.evaluated:
            self._resume()

    def begin(self) -> None:
        """Measure x0."""
        now = self._progress
        trail = self.trail
        trail.initial_f = now.f
        trail.initial_norm = self._gradient_norm(self._path.projected_gradient_here())
        trail.initial_length = self._space.norm(now.x)
        trail.sizes = initial_sizes(self._space, now.x)
        trail.span = widened(self._space, None, now.x)
        self.note_slopes(self._path.projected_gradient_here())
        self.take_norms()

    def _resume(self) -> None:
        now = self._progress
        self.x_norm = self._space.norm(now.x, self._norm)
        criterion = self.criterion_at(now.x, now.g)
        if not math.isclose(criterion, now.criterion):
            now.criterion = criterion  # the save was made under another test

    def record_move(self, old_f: float, model_error: float) -> None:
        trail = self.trail
        trail.model_error = model_error
        trail.past_f.append(old_f)
        del trail.past_f[: -self._kept]
        if _is_power_of_two(self._progress.iterations):
            trail.span = widened(self._space, trail.span, self._progress.x)
            self.note_slopes(self._path.projected_gradient_here())

    def note_slopes(self, g: Vector) -> None:
        if not self._space.metric.has_cheap_derivative():
            return
        slopes = slopes_by_groups(self._space, self._space.derivative(g))
        earlier = self.trail.largest_slopes
        self.trail.largest_slopes = slopes if earlier is None else np.maximum(earlier, slopes)

    def clear_doubt(self) -> None:
        """No search can go on from here, so the last step did not land on a plateau."""
        self.trail.model_error = 0.0

    # Norms

    def take_norms(self, y: Vector | None = None) -> float:
        """Measure the iterate, and return the length of `y`."""
        y_norm, g_length, g_norm, x_norm = self._path.norms(y, self._norm, self._of_x)
        self.x_norm = x_norm
        if not self.trail.initial_norm:  # at an x0 that violates a row
            self.trail.initial_norm = g_norm
        self._state.g_length = g_length
        self._progress.gradient_norm = g_norm
        self._progress.criterion = self._criterion(g_norm, x_norm)
        return y_norm

    def criterion_at(self, x: Vector, g: Vector) -> float:
        """The criterion at any point."""
        g_norm = self._gradient_norm(self._path.projected_gradient(x, g))
        return self._criterion(g_norm, self._space.norm(x, self._norm))

    def _criterion(self, g_norm: float, x_norm: float) -> float:
        return self._test.criterion(g_norm, self.reference_norm, x_norm) if g_norm else 0.0

    @property
    def reference_norm(self) -> float:
        """‖g(x0)‖; or what nonlinear rows take up of g, of which x0 may have shown nothing."""
        return max(self.trail.initial_norm, self._path.balanced)

    def _gradient_norm(self, g: Vector) -> float:
        return self._space.norm(
            g if self._norm == "metric" else self._space.unscaled(g), self._norm
        )

    # The guard's measures

    @property
    def gain(self) -> float:
        """Δ = f(x0) − f. On the way to nonlinear rows f may rise, and that counts alike."""
        return abs(self.trail.initial_f - self._progress.f)

    @property
    def depth(self) -> float:
        """F = min(|f|, Δ): a size of f that neither a constant nor a poor start inflates."""
        return min(abs(self._progress.f), self.gain)

    def typical_values(self) -> TypicalValues:
        assert self.trail.sizes is not None
        assert self.trail.span is not None
        return TypicalValues(self._space, self._progress.x, self.trail.sizes, self.trail.span)

    def guard(self, steps: Iterable[Vector] | None = None) -> Guard:
        """By default the steps are the last two, of those that the memory holds."""
        now = self._progress
        pairs = self._path.lbfgs
        last = pairs.state.order[::-1][: min(2, now.iterations)]
        steps = (pairs.steps[slot] for slot in last) if steps is None else steps
        sensitivity, step = self.typical_values().measure(
            self._path.projected_gradient(now.x, now.g), steps
        )
        return Guard(
            f=math.copysign(max(abs(now.f), self._path.least_f), now.f),
            initial_f=self.trail.initial_f,
            sensitivity=sensitivity,
            step=step,
            recent_gain=float(pairs.state.curvatures[last].sum()) / 2,
            model_error=self.trail.model_error,
            diverging=self.is_diverging(),
        )

    def stillness(self) -> Stillness | None:
        now = self._progress
        if not self._space.any(not now.region.is_one_point()):
            return Stillness.NOTHING_FREE
        return None if now.iterations or self._space.norm(now.g) else Stillness.FLAT_START

    def is_in_null_space(self, decrease: float) -> bool:
        """Whether H⁰ maps g to nothing. Only a tiny `decrease` −⟨g, d⟩ leads to a product."""
        pairs = self._path.lbfgs
        if not pairs.count:
            suspect = not decrease > 0
        elif decrease > _NULL_DECREASE * self.depth:
            suspect = False
        else:
            y_over_g = ratio(self._space.norm(pairs.changes[pairs.newest]), self._state.g_length)
            suspect = decrease * y_over_g**2 <= _NULL_CURVATURE * pairs.newest_curvature()
        return suspect and pairs.annuls(self._path.unbalanced_derivative())

    # After a failed search

    def diagnosis(self, search: Search | None) -> Diagnosis:
        if search is None:
            return Diagnosis(Line(self._progress.f, -1.0, math.inf), [], self.depth, self.gain)
        state = self._state
        steepness = self._path.steepness(search.line.slope)
        x_rounding = _ROUNDINGS_OF_X * self._space.epsilon * state.extent * steepness
        precision = HALF_PRECISION if were_half(self._last_values()) else SINGLE_PRECISION
        return Diagnosis(search.line, search.trials, self.depth, self.gain, x_rounding, precision)

    def _last_values(self) -> list[float]:
        return [*self.trail.past_f, self._progress.f]

    def failure(self, search: Search | None, cause: Cause, tolerance_factor: float) -> Failure:
        now = self._progress
        diagnosis = self.diagnosis(search)
        guard = self.guard([self._state.d])
        reach = math.inf if cause is Cause.FAILED_SIMULATION else diagnosis.secant_minimiser()
        near = (abs(jump) for t, jump in diagnosis.jumps() if t * guard.step.upper <= _HARDLY)
        return Failure(
            cause=cause,
            jump=max(near, default=0.0),
            guard=guard._replace(step=guard.step.times(reach), tolerance_factor=tolerance_factor),
            noise=max(diagnosis.noise_level(), self._state.lead.noise),
            precision=diagnosis.precision,
            kinked=diagnosis.shows_kink(),
            is_held=self._path.is_held_by_bounds(),
            promises_little=diagnosis.promises_little(),
            trial_gain=now.f - search.best.value if search and search.best else 0.0,
            reduction=ratio(now.gradient_norm, self.reference_norm),
        )

    def looks_single_precision(self) -> bool:
        """Whether the vectors or the values of f are rounded to float32.

        g is no guide: near a minimum, cancellation leaves a double with as few bits.
        """
        return self._space.dtype == np.float32 or were_single(np.array(self._last_values()))

    # Divergence

    def has_run_off(self, search: Search | None, far: bool) -> bool:
        """Whether a search's best step has no bound ahead; and is vast, if it must be `far`."""
        step = search.best.step if search and search.best else 0.0
        length = self.guard([self._progress.region.unbounded_part(self._state.d)]).step.upper
        return step * length >= _RAN_OFF if far else length > 0

    def is_diverging(self, growth: float = _FAR, fall: float = _ROUNDING) -> bool:
        """Whether f is `fall` |f(x0)| below 0, and x has grown by `growth` with no bound ahead."""
        now = self._progress
        trail = self.trail
        if not now.f < min(trail.initial_f, -fall * abs(trail.initial_f)):
            return False
        length = self._space.norm(now.region.unbounded_part(now.x))
        return length > growth * max(1.0, trail.initial_length)

    def has_diverged(self) -> bool:
        """Asked at each iterate, so the steps' lengths are looked at before x is."""
        return self._state.extent > _VAST and self.is_diverging(_VAST, 1.0)


def _is_power_of_two(count: int) -> bool:
    return count.bit_count() == 1
