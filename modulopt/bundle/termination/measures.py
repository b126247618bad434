"""Measures N1CV2's centre and its certificate, for the conditions of the stopping test."""

import math

from modulopt._arguments import Adaptive
from modulopt.bundle.models.base import Model
from modulopt.bundle.settings import Settings
from modulopt.bundle.state import BundleState
from modulopt.bundle.termination.accuracy import (
    FALLEN,
    Centre,
    fallen_entries,
    sensitivities,
    unseen_entries,
)
from modulopt.running.method import Progress
from modulopt.stopping.condition import Condition, ratio
from modulopt.stopping.guard import negligible

# Null steps that taught the subproblem nothing: after the first number the test is relaxed, and
# after the second the run ends.
_STUCK = 8
_MAX_STALLS = 10
_MAX_VIOLATIONS = 30  # around one centre. It only saves calls, on an f that is not convex
_LEAST_SLOPE = 1e-100  # of ‖g(x0)‖. The Gram matrix holds its square


class Measures:
    def __init__(
        self, progress: Progress, state: BundleState, model: Model, settings: Settings
    ) -> None:
        self._progress = progress
        self._state = state
        self._model = model
        self._space = model.space
        self._settings = settings
        self._tolerance = settings.tolerance

    def is_stuck(self) -> bool:
        """Whether new cuts hardly change the subproblem's solution any more."""
        return self._state.stalls >= _STUCK or self.is_exhausted()

    def is_exhausted(self) -> bool:
        """Whether more trials around this centre would be wasted."""
        state = self._state
        return state.stalls >= _MAX_STALLS or state.convexity.violations >= _MAX_VIOLATIONS

    def centre(self) -> Centre:
        now = self._progress
        state = self._state
        model = self._model
        g = now.region.projected_gradient(now.x, now.g)
        travel = model.in_learnt_units(now.x - state.origin, step=True)
        vectors = g, model.in_learnt_units(g), travel
        g_norm, slope, distance = self._space.measure([(v, "metric") for v in vectors])
        state.trail.note_centre(g_norm)
        centre = Centre(
            f=now.f,
            gain=state.trail.initial_f - now.f,
            first_change=state.trail.first_change,
            sensitivity=sensitivities(self._space, now.x, state.origin, g),
            rise=distance * max(slope, distance / state.step.tau),
            distance=distance,
            most_to_gain=slope * distance if distance else math.inf,
            underflows=0 < g_norm < _LEAST_SLOPE * model.cuts.unit,
            noise=max(self._settings.declared_noise * abs(now.f), state.safe.centre_gap),
        )
        if isinstance(self._tolerance, Adaptive):
            centre = centre.with_relative_scales(self._tolerance, self.is_stuck())
        if (share := self._settings.relative_gap) is not None:
            centre = centre._replace(wanted_gap=share * abs(now.f))
        return centre

    def gap(self, centre: Centre) -> float:
        """max(E, ‖G‖ R): what the certificate leaves, as far from x as x0 or the trial is."""
        trial = self._state.pending
        learnt = self._model.in_learnt_units(trial.aggregate)
        is_plain = learnt is trial.aggregate
        norm = self._progress.gradient_norm if is_plain else self._space.norm(learnt)
        error = trial.error + trial.wall_error - centre.excused_error
        return max(error, norm * max(centre.distance, trial.length))

    def update_criterion(self, centre: Centre) -> None:
        self._progress.criterion = centre.criterion(self.gap(centre))

    def conditions(self, centre: Centre) -> list[Condition]:
        """Those of the stopping test, as far as the first that fails."""
        gap = self._small_gap(centre)
        if not gap and (share := self._settings.relative_gap) is not None:
            of_f = ratio(self.gap(centre), abs(centre.f))
            gap = Condition("the certificate's gap over |f|", of_f, share)
        if not gap or self._progress.gradient_norm == 0:
            return [gap]
        return [gap, self._fallen_aggregate()]

    def is_certified(self, centre: Centre) -> bool:
        return all(self.conditions(centre))

    def _small_gap(self, centre: Centre) -> Condition:
        criterion = self._progress.criterion
        if not isinstance(self._tolerance, Adaptive):
            return Condition("the certificate's gap", criterion, self._tolerance)
        flat = negligible(centre.most_to_gain, centre.f, self._state.trail.initial_f)
        return flat or Condition("the certificate's relative gap", criterion, self._tolerance)

    def hides_a_variable(self) -> bool:
        largest = self._state.trail.largest_entries
        aggregate = self._state.pending.aggregate
        return largest is not None and not unseen_entries(self._space, aggregate, largest, False)

    def _fallen_aggregate(self) -> Condition:
        """Without this, a very short first step makes R, and so ‖G‖ R, too small."""
        trail = self._state.trail
        share = ratio(self._progress.gradient_norm, trail.max_subgradient_norm)
        if not trail.curved:
            share = 1.0
        whole = Condition("the aggregate subgradient over the largest one", share, FALLEN)
        if trail.largest_entries is None or not whole:
            return whole
        aggregate = self._state.pending.aggregate
        thorough = isinstance(self._tolerance, Adaptive) and self._settings.relative_gap is None
        return fallen_entries(self._space, aggregate, trail.largest_entries, thorough)
