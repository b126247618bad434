"""Gathers the facts for decision.py, and words the outcome."""

import math

from modulopt._arrays import EPSILON, SINGLE_PRECISION
from modulopt.bundle.models.base import Model
from modulopt.bundle.settings import ROUNDING, Settings
from modulopt.bundle.state import BundleState
from modulopt.bundle.termination import wording
from modulopt.bundle.termination.accuracy import Centre, Scale
from modulopt.bundle.termination.decision import Action, Facts, decide
from modulopt.bundle.termination.iterate import CentreIterate
from modulopt.bundle.termination.measures import Measures
from modulopt.running.method import Progress
from modulopt.running.status import ZERO_AT_START, Outcome, Status
from modulopt.stopping.base import explanation
from modulopt.stopping.condition import sentence

_MAX_GROWTH = 1e30  # of ‖d‖ over the first
_MAX_LENGTH = 1e100  # likewise. The Gram matrix holds its square
# Of the gain so far. At that growth −ln x can still fall by 1e-2, and x^−0.2, 1e-6.
_STILL_FALLING = 1e-3
# The relative gap at which x may be called as good as rounding allows: about 1e-4 of f. Without it,
# 1 of 540 runs in mixed units is so called 2% above its minimum.
_NEAR = 2e-5
_PARABOLA = 20.0  # as for the smooth solvers
_MIN_LENGTH = 1e-20  # of ‖d‖ over the first, as for the smooth solvers
_REAL_GAIN = 100.0  # times the tolerance
_USUAL_GAP = 1e-4  # of |f|: the default of most MIP solvers
_NOISE_SHARE = 1e-3  # of the gain, so that a constant in f does not excuse a wrong g


class Termination:
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        measures: Measures,
        settings: Settings,
    ) -> None:
        self._model = model
        self._space = model.space
        self._progress = progress
        self._state = state
        self._measures = measures
        self._settings = settings
        self._tested = -1  # the last iteration that the user's test has seen
        self._test_explanation = ""

    def outcome(self, centre: Centre) -> Outcome | Action | None:
        """The status and its detail, if the run is over."""
        facts = self._facts(centre)
        status = decide(facts)
        if not isinstance(status, Status):
            return status
        return self._outcome(status, facts, centre)

    def explain(self, centre: Centre) -> str:
        return sentence(*self._measures.conditions(centre))

    # The facts

    def _facts(self, centre: Centre) -> Facts:
        state = self._state
        violation = state.convexity.violation
        cut_above_f = violation > centre.allowed_gap(self._settings.tolerance)
        blocked = state.blocked or state.walls.is_blocking(self._progress.simulations)
        stuck = self._measures.is_exhausted() or self._is_out_of_range(centre)
        stuck = stuck or bool(self._model.trouble) or (blocked and self._has_vanished(centre))
        return Facts(
            target_reached=self._has_reached_target(),
            test_met=self._meets_test(),
            certified=self._measures.is_certified(centre),
            diverging=self._is_diverging(centre),
            stuck=stuck,
            unresolved=self._is_unresolved(),
            blocked=blocked,
            cut_above_f=cut_above_f,
            slightly=cut_above_f and violation <= max(self._rounding(), self._inexactness(centre)),
            within_noise=stuck and self._is_within_noise(centre),
            may_restart=stuck and self._may_restart(centre),
        )

    def _has_reached_target(self) -> bool:
        """A target is for pruning, so it goes by the safe values if there are any."""
        state = self._state
        target = self._settings.target
        least = state.safe.least if state.safe.are_given else (state.best or self._progress).f
        return target is not None and least <= target

    def _meets_test(self) -> bool:
        """The user's test is asked once at each iteration."""
        test = self._settings.stopping
        now = self._progress
        if test is None or self._tested == now.iterations:
            return False
        self._tested = now.iterations
        past_f = self._state.trail.past_f
        iterate = CentreIterate.of(self._space, now, past_f, self._settings.tolerance)
        if not iterate.meets(test):
            return False
        self._test_explanation = explanation(test, iterate)
        return True

    def _has_grown(self, factor: float) -> bool:
        return not self._state.pending.length <= factor * self._state.trail.first_length

    def _has_vanished(self, centre: Centre) -> bool:
        """Far from 0 such a step would round to nothing. Near 0 it could shrink for ever."""
        least = max(EPSILON * centre.distance, _MIN_LENGTH * self._state.trail.first_length)
        return self._state.pending.length <= least

    def _may_restart(self, centre: Centre) -> bool:
        gain = self._state.trail.restarted_at - centre.f
        enough = _REAL_GAIN * centre.allowed_gap(self._settings.tolerance)
        return gain > enough and not (self._settings.as_in_manual or self._model.trouble)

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
        noise = max(
            self._settings.noise * abs(centre.f),
            centre.noise,
            EPSILON * centre.sensitivity.size,
            self._state.convexity.violation,
        )
        return (trial.predicted <= noise or not trial.length) and self._is_near(centre, noise)

    def _is_near(self, centre: Centre, noise: float) -> bool:
        """A t that has collapsed makes any predicted decrease small, so the gap must be too."""
        gap = self._measures.gap(centre)
        scales = [*centre.relative_scales(stuck=True), Scale(abs(centre.f))]
        # On a parabola of depth Δ, rounding errors ε in f hide a slope that gains √(ε Δ).
        rounding = min(self._state.convexity.violation, self._rounding())
        hidden = max(noise, _PARABOLA * math.sqrt(rounding * max(centre.gain, 0.0)))
        is_small = gap <= hidden or min(scale.criterion(gap) for scale in scales) <= _NEAR
        return is_small and not self._measures.hides_a_variable()

    def _rounding(self) -> float:
        """The most that rounding, in single precision, might lift a cut by."""
        now = self._progress
        length = max(self._space.norm(now.x), self._space.norm(now.x - self._state.origin))
        slope = self._state.trail.max_subgradient_norm
        return SINGLE_PRECISION * abs(now.f) + ROUNDING * slope * length

    def _inexactness(self, centre: Centre) -> float:
        """The most that subproblems which are solved to a usual gap might lift a cut by."""
        if self._settings.as_in_manual:
            return 0.0
        return min(_USUAL_GAP * abs(centre.f), _NOISE_SHARE * centre.gain)

    # The words

    def _outcome(self, status: Status, facts: Facts, centre: Centre) -> Outcome:
        now = self._progress
        state = self._state
        if status in (Status.TARGET_REACHED, Status.UNBOUNDED):
            return Outcome(status)
        if facts.test_met and (facts.cut_above_f or not facts.certified):
            return Outcome(status, self._test_explanation)
        if status.success and now.simulations == 1 and not self._space.norm(now.g):
            return Outcome(status, ZERO_AT_START)
        if status is Status.SUBPROBLEM_FAILED and self._model.trouble:
            return Outcome(status, self._model.trouble, advises=False)
        if facts.cut_above_f:
            words = wording.violation(state.convexity, is_warm=state.inherited > 0)
            if status is Status.ROUNDING_FLOOR:
                return Outcome(status, f"{wording.INEXACT} {words}", advises=False)
            return Outcome(status, words)
        if status.success and centre.noise > centre.allowed_gap(self._settings.tolerance):
            return Outcome(status, wording.WITHIN_NOISE)
        return Outcome(status, self.explain(centre))
