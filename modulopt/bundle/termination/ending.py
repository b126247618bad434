"""Measures N1CV2's certificate, gathers the facts for decision.py, and words the outcome."""

import math
from typing import NamedTuple

from modulopt._arguments import Adaptive
from modulopt._arrays import EPSILON, SINGLE_PRECISION
from modulopt.bundle.models.base import Model
from modulopt.bundle.state import BundleState
from modulopt.bundle.termination.accuracy import (
    FALLEN,
    Centre,
    Scale,
    sensitivities,
    unfallen_share,
)
from modulopt.bundle.termination.decision import Facts, decide
from modulopt.running.method import Progress
from modulopt.running.status import ZERO_AT_START, Status
from modulopt.stopping.condition import Condition, ratio, sentence
from modulopt.stopping.guard import negligible

ROUNDING = 1e-12  # the relative error of an exact simulator
# Null steps that taught the subproblem nothing: after the first number the test is relaxed, and
# after the second the run ends.
_STUCK, _MAX_STALLS = 8, 10
_MAX_VIOLATIONS = 30  # around one centre. It only saves calls, on an f that is not convex
_MAX_GROWTH = 1e30  # of ‖d‖ over the first
_LEAST_SLOPE = 1e-100  # of ‖g(x0)‖. The Gram matrix holds its square
_MAX_LENGTH = 1e100  # likewise
# Of the gain so far. At that growth −ln x can still fall by 1e-2, and x^−0.2, 1e-6.
_STILL_FALLING = 1e-3
# The relative gap at which x may be called as good as rounding allows: about 1e-4 of f. Without it,
# 1 of 540 runs in mixed units is so called 2% above its minimum.
_NEAR = 2e-5
_MARGIN = 2  # of the noise that a message advises, over what was seen


class Settings(NamedTuple):
    """N1CV2's. The manual's test has no condition on each entry of G."""

    tolerance: float
    target: float | None
    noise: float
    x_resolution: float | None
    max_step: float | None
    as_in_manual: bool

    @property
    def is_noisy(self) -> bool:
        """Whether f may be too low by more than rounding, so that an error may be negative."""
        return self.noise > ROUNDING


class Termination:
    def __init__(
        self, progress: Progress, state: BundleState, model: Model, settings: Settings
    ) -> None:
        self._progress, self._state, self._model, self._space = progress, state, model, model.space
        self.settings, self._scales = settings, [Scale(1.0)]

    # Measure

    def is_stuck(self) -> bool:
        """Whether the subproblem is running out of digits."""
        return self._state.stalls >= _STUCK or self.is_exhausted()

    def is_exhausted(self) -> bool:
        """Whether it has none left."""
        state, trial = self._state, self._state.candidate
        if state.stalls >= _MAX_STALLS or state.convexity_violations >= _MAX_VIOLATIONS:
            return True
        return trial is not None and not trial.length

    def measure_centre(self) -> None:
        now, state, model = self._progress, self._state, self._model
        g = model.projected_gradient(now.x, now.g)
        wanted = g, model.in_learnt_units(g), model.in_learnt_units(now.x - state.origin, step=True)
        g_norm, slope, state.distance = self._space.measure([(v, "metric") for v in wanted])
        state.max_subgradient_norm = max(state.max_subgradient_norm, g_norm)
        self._underflows = 0 < g_norm < _LEAST_SLOPE * model.cuts.unit
        self._most_to_gain = slope * state.distance if state.distance else math.inf
        self._centre = Centre(
            f=now.f,
            gain=state.initial_f - now.f,
            first_change=state.first_change,
            sensitivity=sensitivities(self._space, now.x, state.origin, g),
            rise=state.distance * max(slope, state.distance / state.tau),
        )
        if isinstance(self.settings.tolerance, Adaptive):
            self._scales = self._centre.scales(self.is_stuck())
        usable = (scale for scale in self._scales if scale.proviso <= self.settings.tolerance)
        state.tolerance_scale = max(scale.size for scale in usable)

    def update_criterion(self) -> None:
        now, state, trial = self._progress, self._state, self._state.pending
        learnt = self._model.in_learnt_units(trial.aggregate)
        norm = now.gradient_norm if learnt is trial.aggregate else self._space.norm(learnt)
        self._gap = max(trial.error + trial.wall_error, norm * max(state.distance, trial.length))
        now.criterion = min(scale.criterion(self._gap) for scale in self._scales)

    def _conditions(self) -> list[Condition]:
        """Those of the stopping test, as far as the first that fails.

        ‖G‖ must have fallen. Otherwise a very short first step makes R, and so ‖G‖ R, too small.
        """
        now, state, tolerance = self._progress, self._state, self.settings.tolerance
        if not isinstance(tolerance, Adaptive):
            gap = Condition("the certificate's gap", now.criterion, tolerance)
        elif not (gap := negligible(self._most_to_gain, now.f, state.initial_f)):
            gap = Condition("the certificate's relative gap", now.criterion, tolerance)
        if not gap or now.gradient_norm == 0:
            return [gap]
        share = ratio(now.gradient_norm, state.max_subgradient_norm) if state.curved else 1.0
        if state.largest_entries is not None and share <= FALLEN:
            entries = unfallen_share(self._space, state.pending.aggregate, state.largest_entries)
            share = max(share, entries)
        return [gap, Condition("the aggregate subgradient over the largest one", share, FALLEN)]

    def is_certified(self) -> bool:
        return all(self._conditions())

    def _facts(self) -> Facts:
        now, state, space, settings = self._progress, self._state, self._space, self.settings
        trial, resolution = state.pending, settings.x_resolution
        ran_off = not trial.length < _MAX_GROWTH * state.first_length
        falling = trial.predicted > _STILL_FALLING * self._centre.gain or now.f < -abs(
            state.initial_f
        )
        diverging = ran_off and (falling or settings.as_in_manual) and self._has_no_bound_ahead()
        out_of_range = self._underflows or not trial.length < _MAX_LENGTH * state.first_length
        noise = max(settings.noise * abs(now.f), EPSILON * self._centre.sensitivity.size)
        cut_above_f = state.violation > settings.tolerance * state.tolerance_scale
        return Facts(
            target_reached=settings.target is not None and (state.best or now).f <= settings.target,
            certified=self.is_certified(),
            diverging=diverging,
            stuck=self.is_exhausted() or out_of_range,
            unresolved=resolution is not None and space.norm(trial.d, "sup") <= resolution,
            blocked=state.blocked or (state.walls.is_blocking(now.simulations)),
            cut_above_f=cut_above_f,
            slightly=cut_above_f and state.violation <= self._rounding(),
            within_noise=(trial.predicted <= noise or not trial.length) and self._is_near(noise),
        )

    def _is_near(self, noise: float) -> bool:
        """A t that has collapsed makes any predicted decrease small, so the gap must be too."""
        scales = [*self._centre.scales(stuck=True), Scale(abs(self._progress.f))]
        return self._gap <= noise or min(scale.criterion(self._gap) for scale in scales) <= _NEAR

    def _has_no_bound_ahead(self) -> bool:
        if (box := self._progress.box) is None:
            return True
        d = self._state.pending.d
        return not self._space.norm(box.unbounded_part(d), "sup") < self._space.norm(d, "sup")

    def _rounding(self) -> float:
        """The most that rounding, in single precision, might lift a cut by."""
        now, state = self._progress, self._state
        length = max(self._space.norm(now.x), self._space.norm(now.x - state.origin))
        return SINGLE_PRECISION * abs(now.f) + ROUNDING * state.max_subgradient_norm * length

    # Decide, and say why

    def outcome(self) -> tuple[Status, str] | None:
        """The status and its detail, if the run is over."""
        if (status := decide(facts := self._facts())) is None:
            return None
        if status in (Status.TARGET_REACHED, Status.UNBOUNDED):
            return status, ""
        if (
            status.success
            and self._progress.simulations == 1
            and not self._space.norm(self._progress.g)
        ):
            return status, ZERO_AT_START
        if facts.cut_above_f:
            return status, self._violation()
        noise = self.settings.noise * abs(self._progress.f) * self.settings.is_noisy
        if status.success and noise > self.settings.tolerance * self._state.tolerance_scale:
            return status, "f is minimal to within about its noise, which exceeds the tolerance."
        return status, self.explain()

    def explain(self) -> str:
        return sentence(*self._conditions())

    def _violation(self) -> str:
        state = self._state
        words = f"A cut lay above f by {state.violation:.3g}"
        if 0 < (enough := _MARGIN * state.implied_noise) < 0.5:
            digit = 10 ** math.floor(math.log10(enough))
            words += f", which noise={math.ceil(enough / digit) * digit:.0e} would explain"
        return words + (". Are all the cuts of warm_start still valid?" if state.inherited else ".")
