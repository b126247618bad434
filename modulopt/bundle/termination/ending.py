"""Gathers the facts for decision.py, and words the outcome."""

import math

from modulopt._arrays import EPSILON, SINGLE_PRECISION
from modulopt.bundle.settings import ROUNDING, Settings
from modulopt.bundle.state import BundleState
from modulopt.bundle.termination.accuracy import Centre, Scale
from modulopt.bundle.termination.decision import Facts, decide
from modulopt.bundle.termination.measures import Measures
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.running.status import ZERO_AT_START, Status
from modulopt.stopping.condition import sentence

_MAX_GROWTH = 1e30  # of ‖d‖ over the first
_MAX_LENGTH = 1e100  # likewise. The Gram matrix holds its square
# Of the gain so far. At that growth −ln x can still fall by 1e-2, and x^−0.2, 1e-6.
_STILL_FALLING = 1e-3
# The relative gap at which x may be called as good as rounding allows: about 1e-4 of f. Without it,
# 1 of 540 runs in mixed units is so called 2% above its minimum.
_NEAR = 2e-5
_MARGIN = 2  # of the noise that a message advises, over what was seen
_MOST_NOISE = 0.5  # that a message advises


class Termination:
    def __init__(
        self,
        space: Space,
        progress: Progress,
        state: BundleState,
        measures: Measures,
        settings: Settings,
    ) -> None:
        self._space = space
        self._progress = progress
        self._state = state
        self._measures = measures
        self._settings = settings

    def outcome(self, centre: Centre) -> tuple[Status, str] | None:
        """The status and its detail, if the run is over."""
        facts = self._facts(centre)
        status = decide(facts)
        return None if status is None else (status, self._detail(status, facts, centre))

    def explain(self, centre: Centre) -> str:
        return sentence(*self._measures.conditions(centre))

    # The facts

    def _facts(self, centre: Centre) -> Facts:
        state = self._state
        violation = state.convexity.violation
        cut_above_f = violation > self._settings.tolerance * centre.tolerance_scale
        return Facts(
            target_reached=self._has_reached_target(),
            certified=self._measures.is_certified(centre),
            diverging=self._is_diverging(centre),
            stuck=self._measures.is_exhausted() or self._is_out_of_range(centre),
            unresolved=self._is_unresolved(),
            blocked=state.blocked or state.walls.is_blocking(self._progress.simulations),
            cut_above_f=cut_above_f,
            slightly=cut_above_f and violation <= self._rounding(),
            within_noise=self._is_within_noise(centre),
        )

    def _has_reached_target(self) -> bool:
        target = self._settings.target
        return target is not None and (self._state.best or self._progress).f <= target

    def _has_grown(self, factor: float) -> bool:
        return not self._state.pending.length < factor * self._state.trail.first_length

    def _is_diverging(self, centre: Centre) -> bool:
        if not self._has_grown(_MAX_GROWTH):
            return False
        trial = self._state.pending
        falling = trial.predicted > _STILL_FALLING * centre.gain
        far_below = centre.f < -abs(self._state.trail.initial_f)
        if not (falling or far_below or self._settings.as_in_manual):
            return False
        unbounded = self._progress.region.unbounded_part(trial.d)
        return not self._space.norm(unbounded, "sup") < self._space.norm(trial.d, "sup")

    def _is_out_of_range(self, centre: Centre) -> bool:
        return centre.underflows or self._has_grown(_MAX_LENGTH)

    def _is_unresolved(self) -> bool:
        least = self._settings.x_resolution
        return least is not None and self._space.norm(self._state.pending.d, "sup") <= least

    def _is_within_noise(self, centre: Centre) -> bool:
        trial = self._state.pending
        noise = max(self._settings.noise * abs(centre.f), EPSILON * centre.sensitivity.size)
        return (trial.predicted <= noise or not trial.length) and self._is_near(centre, noise)

    def _is_near(self, centre: Centre, noise: float) -> bool:
        """A t that has collapsed makes any predicted decrease small, so the gap must be too."""
        gap = self._measures.gap(centre)
        scales = [*centre.relative_scales(stuck=True), Scale(abs(centre.f))]
        return gap <= noise or min(scale.criterion(gap) for scale in scales) <= _NEAR

    def _rounding(self) -> float:
        """The most that rounding, in single precision, might lift a cut by."""
        now = self._progress
        length = max(self._space.norm(now.x), self._space.norm(now.x - self._state.origin))
        slope = self._state.trail.max_subgradient_norm
        return SINGLE_PRECISION * abs(now.f) + ROUNDING * slope * length

    # The words

    def _detail(self, status: Status, facts: Facts, centre: Centre) -> str:
        now = self._progress
        settings = self._settings
        if status in (Status.TARGET_REACHED, Status.UNBOUNDED):
            return ""
        if status.success and now.simulations == 1 and not self._space.norm(now.g):
            return ZERO_AT_START
        if facts.cut_above_f:
            return self._violation()
        noisy = settings.noise * abs(now.f) > settings.tolerance * centre.tolerance_scale
        if status.success and settings.is_noisy and noisy:
            return "f is minimal to within about its noise, which exceeds the tolerance."
        return self.explain(centre)

    def _violation(self) -> str:
        convexity = self._state.convexity
        words = f"A cut lay above f by {convexity.violation:.3g}"
        enough = _MARGIN * convexity.implied_noise
        if 0 < enough < _MOST_NOISE:
            digit = 10 ** math.floor(math.log10(enough))
            words += f", which noise={math.ceil(enough / digit) * digit:.0e} would explain"
        if self._state.inherited:
            return f"{words}. Are all the cuts of warm_start still valid?"
        return f"{words}."
