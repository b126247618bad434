"""A proximal bundle method. Around the stability centre x, each trial is

1. direction   d minimises the model of f plus ‖d‖² / 2τ (subproblem.py, on cuts.py or sums.py);
2. search      the cut at x + d joins the model, and the search judges it or tries another τ;
3. move        to x + d if f fell enough there, which is a serious step; else stay, a null step;
4. update      τ after a descent step (proximal.py), and the metric's diagonal (rescaling.py);
5. test        whether the model certifies x (termination.py).
"""

import copy
import math
from typing import Any

import numpy as np
from attrs import evolve

from modulopt._arrays import EPSILON, Vector
from modulopt.bundle.convexity import Convexity
from modulopt.bundle.events import STEP_EVENTS, BundleCompressed, CurveTried
from modulopt.bundle.models.base import Model
from modulopt.bundle.models.pool import CutPool, WarmStartScales, pool_tree
from modulopt.bundle.rescaling import Rescaling
from modulopt.bundle.result import BundleResult
from modulopt.bundle.state import RECORDS, Best, BundleState
from modulopt.bundle.subproblem import Subproblem
from modulopt.bundle.termination.ending import Settings, Termination
from modulopt.linesearch.curve import CurveSearch, CurveTrial, CurveVerdict
from modulopt.running.evaluated import checksum
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.simulator import is_refusal
from modulopt.running.status import Status
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import Snapshot


def codec_of(search: CurveSearch) -> Codec:
    return Codec(RECORDS, classes_in(search.start()))


class ProximalBundle(Method):
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        pool: CutPool | None,
        search: CurveSearch,
        settings: Settings,
        learns: bool,
        expected_decrease: float | None,
        reporter: Reporter,
    ) -> None:
        super().__init__(model.space, progress)
        self._state, self._model, self._search, self._settings = state, model, search, settings
        self._termination = Termination(progress, state, model, settings)
        self._subproblem = Subproblem(progress, state, model, self._termination, expected_decrease)
        self._rescaling = Rescaling(progress, state, model, learns)
        self._convexity = Convexity(progress, state, settings, reporter)
        self._pool, self._reporter = pool, reporter
        if progress.evaluated:  # the save may have been made under another kind of tolerance
            self._termination.measure_centre()
            self._termination.update_criterion()

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        return self._model.read(f, g)

    @property
    def _source(self) -> int:
        """The index of the last simulation among the weights."""
        return self._state.inherited + self.progress.simulations - 1

    def begin(self) -> None:
        progress, state, pool, self._pool = self.progress, self._state, self._pool, None
        self._subproblem.guess_tau(None if pool is None else pool.scales.tau)
        state.search, state.initial_f = self._search.start(), progress.f
        state.evaluated.add(checksum(self.space, progress.x))
        if not self._settings.as_in_manual and self.space.metric.diagonal() is not None:
            state.largest_entries = abs(progress.g)
        self._model.begin(progress.g, self._source)
        if pool is not None:
            slopes = self._model.inherit(pool, progress.x, progress.f)
            self._convexity.check_cuts(self._model.errors, slopes, progress.f)
            self._inherit(copy.deepcopy(pool.scales))
        self._rescaling.observe(progress.g)
        self._termination.measure_centre()
        self._subproblem.solve()

    def _inherit(self, scales: WarmStartScales) -> None:
        """Go on as part of the run that gave a warm start."""
        state = self._state
        state.origin, state.initial_f = scales.origin, max(scales.initial_f, state.initial_f)
        state.max_subgradient_norm = max(state.max_subgradient_norm, scales.max_subgradient_norm)
        state.walls.shut = scales.shut
        if scales.largest_entries is not None:
            self._note_entries(scales.largest_entries)
        if scales.units is not None:
            self._rescaling.inherit(scales.units)

    def _note_entries(self, g: Vector) -> None:
        if (largest := self._state.largest_entries) is not None:
            np.maximum(largest, abs(g), out=largest)

    # 1. Direction

    def propose(self) -> None:
        """The test needs the next direction, so there already is one. But its point may be old."""
        state = self._state
        while self.progress.status is None:
            mark = checksum(self.space, state.pending.point)
            if mark not in state.evaluated:
                return
            # A box maps many steps to a corner that fails, and rounding many to one point.
            # Noise may undo each shortening, and so lead back to a failed point for ever.
            if mark not in state.evaluated.failures or state.step_before_attenuation:
                state.stalls += 1
            state.step, state.fresh = state.step * 0.3, False
            self._subproblem.solve()
            self.check_termination()

    # 2. Search

    def trial(self) -> Vector:
        return self._state.pending.point.copy()

    def local_slope(self, g: Vector) -> float:
        return self.space.local_dot(g, self._state.pending.d)

    def take(self, f: float, g: Vector | None, slope: float) -> None:
        state = self._state
        if g is not None and self._is_refusal(f, slope):
            g = None
        state.evaluated.add(checksum(self.space, state.pending.point), failed=g is None)
        if self._is_void(f, g):
            self._termination.measure_centre()
            self._subproblem.solve()
            return
        trial = self._learn(f, g, slope)
        rescaled = g is not None and self._rescaling.observe(g)
        if rescaled:
            self._termination.measure_centre()
        outcome = self._search.judge(state.search, trial)
        if not isinstance(outcome, CurveVerdict):
            outcome = self._try(_checked_step(outcome), trial)
        self._reporter.post(CurveTried, trial=trial, outcome=outcome)
        state.fresh = isinstance(outcome, CurveVerdict)
        if outcome is CurveVerdict.NULL:
            self._stay(trial, rescaled)
        elif isinstance(outcome, CurveVerdict):
            self._move(trial, outcome, f, g)
        if rescaled:
            self._subproblem.restrain()
        if isinstance(outcome, CurveVerdict):
            self._report(trial, outcome)

    def _is_refusal(self, f: float, slope: float) -> bool:
        state = self._state
        explained = max(abs(slope), state.pending.predicted)
        refused = is_refusal(f, self.progress.f, state.initial_f, explained)
        return refused and not self._settings.as_in_manual

    def _is_void(self, f: float, g: Vector | None) -> bool:
        """Whether a trial is the fault of a bound or of the metric, and says nothing of t."""
        now, state = self.progress, self._state
        state.blocked = g is None
        if g is None and not self._settings.as_in_manual:
            if now.box and state.walls.shut_bounds(self.space, now.box, now.x, state.pending.point):
                return True
            state.walls.note_failure(now.simulations)
        if not self._rescaling.retreat(f, g):
            return False
        state.search, state.fresh = self._search.start(), True
        return True

    def _report(self, trial: CurveTrial, outcome: CurveVerdict) -> None:
        self.progress.iterations += 1
        line = {"step": trial.step, "slope": -trial.predicted, "angle": math.nan}
        error, cuts = self._state.pending.whole_error, self._model.cuts.count
        self._reporter.iterated(STEP_EVENTS[outcome], error=error, cuts=cuts, **line)

    def _try(self, step: float, trial: CurveTrial) -> float | CurveVerdict:
        """Solve for another step, unless it is a longer one that max_step or a corner forbids."""
        state, last = self._state, self._state.pending
        if state.step_before_attenuation and step < trial.step and trial.error < math.inf:
            return CurveVerdict.DESCENT if trial.decrease > 0 else CurveVerdict.NULL  # t must stay
        longer = step > trial.step and trial.decrease > 0
        if not (longer and state.capped):
            state.step = step
            self._subproblem.solve()
            if not longer or self.space.differ(state.pending.point, last.point):
                return step
        state.candidate = last
        return CurveVerdict.CUTTING_PLANE

    def _learn(self, f: float, g: Vector | None, slope: float) -> CurveTrial:
        """Add the trial's cut to the bundle, and return the trial as the search sees it."""
        progress, state, model = self.progress, self._state, self._model
        promise = state.pending.predicted, state.pending.error
        if g is None:
            return CurveTrial(state.step, -math.inf, *promise, math.nan, math.inf)
        self._note_entries(g)
        if f < (state.best or progress).f:
            state.best = Best(state.pending.point, f, g.copy())
            progress.best_source = progress.simulations
        if not state.first_change:
            state.first_change = abs(f - progress.f)
            self._termination.measure_centre()
        state.curved |= slope >= -self._search.curvature * state.pending.predicted
        errors, slopes = model.new_errors(state.pending.d, progress.f - f, slope)
        convex = self._convexity.check_cuts(errors, slopes, f)
        state.convexity_violations += not convex
        merged = model.add(g, errors + EPSILON * (abs(f) + abs(slopes)), self._source)
        if merged is not None:
            self._reporter.post(BundleCompressed, merged=merged, cuts=model.cuts.count)
        error = max(progress.f - f + slope, 0.0) if convex else math.inf
        return CurveTrial(state.step, progress.f - f, *promise, slope, error)

    # 3. Move, or stay

    def _stay(self, trial: CurveTrial, rescaled: bool) -> None:
        state, before = self._state, self.progress.gradient_norm
        step, state.had_null_step = self._search.after_null_step(state.search, trial), True
        state.step = max(step, trial.step) if state.step_before_attenuation else step
        self._subproblem.solve()
        if rescaled:
            return
        # In exact arithmetic the new cut lowers δ. A smaller t makes the subproblem better posed.
        if state.step == trial.step and state.pending.predicted >= trial.predicted:
            state.stalls += 1
            state.step /= 1 if state.step_before_attenuation else 4
            self._subproblem.solve()
        elif math.isclose(before, self.progress.gradient_norm, rel_tol=1e-8):
            state.stalls += math.isclose(trial.aggregate_error, state.pending.error, rel_tol=1e-8)

    def _move(self, trial: CurveTrial, outcome: CurveVerdict, f: float, g: Vector | None) -> None:
        progress, state, candidate = self.progress, self._state, self._state.pending
        if g is None or trial.decrease < 0:
            raise ValueError("line_search moved the centre to a trial that failed, or raised f")
        if outcome is CurveVerdict.DESCENT and not state.step_before_attenuation:
            self._update(trial, g)
        slopes = self._model.recentre(candidate.d, f - progress.f)
        self._convexity.check_cuts(self._model.errors, slopes, f)
        progress.x, progress.f, progress.g[:] = candidate.point, f, g
        progress.source = progress.simulations
        state.last_aggregate, state.step_before_attenuation, state.had_null_step = (
            candidate.aggregate,
            None,
            False,
        )
        state.step, state.search, state.stalls, state.convexity_violations = (
            1.0,
            self._search.start(),
            0,
            0,
        )
        self._termination.measure_centre()
        if state.best is not None and state.best.f >= f:
            state.best, progress.best_source = None, 0
        self._subproblem.solve()

    # 4. Update

    def _update(self, trial: CurveTrial, g: Vector) -> None:
        state, secants = self._state, self._subproblem.secants(g)
        tau = state.step * state.tau
        if not state.had_null_step and trial.decrease >= trial.model_decrease / 2:
            secants.append(tau / 2)  # a model that was right at once can be trusted further
        state.tau = self._model.metric.update(tau, secants)

    # 5. Test

    def check_termination(self) -> None:
        if self._termination.is_stuck():
            self._termination.measure_centre()
            self._termination.update_criterion()
            if self._termination.is_exhausted():
                self._subproblem.seek_certificate()
        elif self._state.fresh and not self._state.stalls:
            self._subproblem.enlarge_step()
        if outcome := self._termination.outcome():
            self.end(*outcome)

    def explain(self) -> str:
        return self._termination.explain()

    # What the run leaves

    def end(self, status: Status, detail: str = "") -> None:
        progress, state = self.progress, self._state
        if (best := state.best) is not None:
            rise = self.space.dot(state.pending.aggregate, best.x - progress.x)
            best.error = max(
                0.0, state.pending.error + state.pending.wall_error + best.f - progress.f - rise
            )
        super().end(status, detail)

    def result(self, status: Status) -> BundleResult:
        progress, state, candidate = self.progress, self._state, self._state.candidate
        point = Best(
            progress.x, progress.f, progress.g, candidate.whole_error if candidate else math.inf
        )
        if state.best is not None and status is not Status.CONVERGED:
            point = state.best
        aggregate = np.zeros_like(progress.x) if candidate is None else candidate.aggregate.copy()
        return self.result_at(
            BundleResult,
            status,
            point.x.copy(),
            point.f,
            point.g.copy(),
            criterion=max(
                progress.criterion,
                point.error / state.tolerance_scale if state.tolerance_scale else 0.0,
            ),
            aggregate=self.space.shown_gradient(aggregate),
            error=point.error,
            cuts=self._model.cuts.count,
            weights=self._model.simulation_weights(self._source + 1),
            cut_pool=None if progress.status is None or candidate is None else self._cut_pool(),
        )

    def _cut_pool(self) -> CutPool:
        progress, state = self.progress, self._state
        learnt = state.largest_entries, state.walls.shut, state.units
        own = state.origin, state.initial_f, state.tau, state.max_subgradient_norm, *learnt
        cuts, valid = self._model.affine_cuts(progress.f), np.ones(self._model.cuts.count, bool)
        return CutPool(self.space, progress.x, cuts, WarmStartScales(*own), self._source + 1, valid)

    def snapshot(self) -> Snapshot:
        state = evolve(self._state, waiting=pool_tree(self._pool))
        return Snapshot(codec_of(self._search), [self.progress, state, self._model.filled()])


def _checked_step(step: float) -> float:
    if step is None or not 0 < step < math.inf:
        raise ValueError(f"line_search must return a positive step or a CurveVerdict, not {step!r}")
    return float(step)
