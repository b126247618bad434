"""A proximal bundle method. Around the centre x, each trial is

1. direction   d minimises the model of f plus ‖d‖² / 2τ (aiming.py, on cuts.py or sums.py);
2. search      the cut at x + d joins the model, and the search judges it or tries another τ;
3. move        to x + d if f fell enough there; else stay, which is a null step;
4. update      τ, after a descent step (proximal.py);
5. test        whether the model certifies x (ending.py).
"""

import math
from typing import Any

import numpy as np
from attrs import evolve

from modulopt._arrays import Vector
from modulopt.bundle.aiming import Aim
from modulopt.bundle.convexity import Convexity
from modulopt.bundle.ending import STUCK, Ending
from modulopt.bundle.events import BundleCompressed, CurveTried
from modulopt.bundle.model import Model
from modulopt.bundle.narration import report_step
from modulopt.bundle.pool import Bearings, CutPool, pool_tree
from modulopt.bundle.result import BundleResult
from modulopt.bundle.state import RECORDS, Best, BundleState
from modulopt.linesearch.curve import CurveSearch, CurveTrial, CurveVerdict
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.status import Status
from modulopt.running.visits import checksum
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import Snapshot

_EPSILON = float(np.finfo(float).eps)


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
        ending: Ending,
        expected_decrease: float | None,
        reporter: Reporter,
    ) -> None:
        super().__init__(model.space, progress)
        self._state, self._model, self._search, self._ending = state, model, search, ending
        self._aim = Aim(progress, state, model, ending, expected_decrease)
        self._convexity = Convexity(progress, state, ending, reporter)
        self._pool, self._reporter = pool, reporter
        if progress.evaluated:  # the save may have been made under another kind of tolerance
            self._aim.measure_centre()
            self._aim.rate()

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        return self._model.read(f, g)

    @property
    def _source(self) -> int:
        """The index of the last simulation among the weights."""
        return self._state.inherited + self.progress.simulations - 1

    def begin(self) -> None:
        progress, state = self.progress, self._state
        self._aim.guess_tau()
        state.search = self._search.start()
        state.evaluated.add(checksum(self.space, progress.x))
        self._model.begin(progress.g, self._source)
        state.initial_f = progress.f
        if self._pool is not None:
            slopes = self._model.inherit(self._pool, progress.x, progress.f)
            self._convexity.vet(self._model.errors, slopes, progress.f)
            self._aim.take_bearings(self._pool.bearings)
        self._pool = None
        self._aim.measure_centre()
        self._aim.again()

    # 1. Direction

    def propose(self) -> None:
        """The test needs the next direction, so there already is one. But its point may be old."""
        state = self._state
        while self.progress.status is None:
            mark = checksum(self.space, state.pending.point)
            if mark not in state.evaluated:
                return
            # A box maps many steps to a corner that fails, and rounding many to one point.
            state.stalls += mark not in state.evaluated.failures
            state.step, state.fresh = state.step * 0.3, False
            self._aim.again()
            self.test()

    # 2. Search

    def trial(self) -> Vector:
        return self._state.pending.point.copy()

    def slope_share(self, g: Vector) -> float:
        return self.space.share(g, self._state.pending.d)

    def take(self, f: float, g: Vector | None, slope: float) -> None:
        state, trial = self._state, self._learn(f, g, slope)
        outcome = self._search.judge(state.search, trial)
        if not isinstance(outcome, CurveVerdict):
            outcome = self._try(_checked_step(outcome), trial)
        self._reporter.post(CurveTried, trial=trial, outcome=outcome)
        state.fresh = isinstance(outcome, CurveVerdict)
        if not isinstance(outcome, CurveVerdict):
            return
        if outcome is CurveVerdict.NULL:
            self._stay(trial)
        elif g is None or trial.decrease < 0:
            raise ValueError("line_search moved the centre to a trial that failed, or raised f")
        else:
            if outcome is CurveVerdict.DESCENT and not state.calm_step:
                self._update(trial, g)
            self._move(f, g)
        self.progress.iterations += 1
        report_step(
            self._reporter, trial, outcome, max(state.pending.error, 0.0), self._model.cuts.count
        )

    def _try(self, step: float, trial: CurveTrial) -> float | CurveVerdict:
        """Aim with another step, unless it is a longer one that max_step or a corner forbids."""
        state, last = self._state, self._state.pending
        if state.calm_step and step < trial.step and trial.error < math.inf:
            return CurveVerdict.DESCENT if trial.decrease > 0 else CurveVerdict.NULL  # t must stay
        longer = step > trial.step and trial.decrease > 0
        if not (longer and state.capped):
            state.step = step
            self._aim.again()
            if not longer or self.space.differ(state.pending.point, last.point):
                return step
        state.candidate = last
        return CurveVerdict.CUTTING_PLANE

    def _learn(self, f: float, g: Vector | None, slope: float) -> CurveTrial:
        """Add the trial's cut to the bundle, and return the trial as the search sees it."""
        progress, state, model = self.progress, self._state, self._model
        promise, state.blocked = (state.pending.predicted, state.pending.error), g is None
        state.evaluated.add(checksum(self.space, state.pending.point), failed=g is None)
        if g is None:
            return CurveTrial(state.step, -math.inf, *promise, math.nan, math.inf)
        if f < (state.best or progress).f:
            state.best = Best(state.pending.point, f, g.copy())
        if not state.first_change:
            state.first_change = abs(f - progress.f)
            self._aim.measure_centre()
        state.curved |= slope >= -self._search.curvature * state.pending.predicted
        errors, slopes = model.new_errors(state.pending.d, progress.f - f, slope)
        convex = self._convexity.vet(errors, slopes, f)
        state.breaches += not convex
        merged = model.add(g, errors + _EPSILON * (abs(f) + abs(slopes)), self._source)
        if merged is not None:
            self._reporter.post(BundleCompressed, merged=merged, cuts=model.cuts.count)
        error = max(progress.f - f + slope, 0.0) if convex else math.inf
        return CurveTrial(state.step, progress.f - f, *promise, slope, error)

    # 3. Move, or stay

    def _stay(self, trial: CurveTrial) -> None:
        state, before = self._state, self.progress.gradient_norm
        step, state.stayed = self._search.after_null_step(state.search, trial), True
        state.step = max(step, trial.step) if state.calm_step else step
        self._aim.again()
        # In exact arithmetic the new cut lowers δ. A smaller t makes the subproblem better posed.
        if state.step == trial.step and state.pending.predicted >= trial.predicted:
            state.stalls += 1
            state.step /= 1 if state.calm_step else 4
            self._aim.again()
        elif math.isclose(before, self.progress.gradient_norm, rel_tol=1e-8):
            state.stalls += math.isclose(trial.aggregate_error, state.pending.error, rel_tol=1e-8)

    def _move(self, f: float, g: Vector) -> None:
        progress, state, candidate = self.progress, self._state, self._state.pending
        slopes = self._model.recentre(candidate.d, f - progress.f)
        self._convexity.vet(self._model.errors, slopes, f)
        progress.x, progress.f, progress.g[:] = candidate.point, f, g
        self._aim.measure_centre()
        state.last_aggregate, state.calm_step, state.stayed = candidate.aggregate, None, False
        state.step, state.search, state.stalls, state.breaches = 1.0, self._search.start(), 0, 0
        if state.best is not None and state.best.f >= f:
            state.best = None
        self._aim.again()

    # 4. Update

    def _update(self, trial: CurveTrial, g: Vector) -> None:
        state, secants = self._state, self._aim.secants(g)
        tau = state.step * state.tau
        if not state.stayed and trial.decrease >= trial.foretold / 2:
            secants.append(tau / 2)  # a model that was right at once can be trusted further
        state.tau = self._model.metric.update(tau, secants)

    # 5. Test

    def test(self) -> None:
        if self._state.stalls >= STUCK:
            self._aim.measure_centre()
            self._aim.rate()
        elif self._state.fresh and not self._state.stalls:
            self._aim.widen()
        if verdict := self._ending.verdict(self.space, self.progress, self._state):
            self.end(*verdict)

    def explain(self) -> str:
        return ""

    # What the run leaves

    def end(self, status: Status, detail: str = "") -> None:
        progress, state = self.progress, self._state
        if (best := state.best) is not None:
            rise = self.space.dot(state.pending.aggregate, best.x - progress.x)
            best.error = max(0.0, state.pending.error + best.f - progress.f - rise)
        super().end(status, detail)

    def result(self, status: Status) -> BundleResult:
        progress, state, candidate = self.progress, self._state, self._state.candidate
        point = Best(
            progress.x, progress.f, progress.g, max(candidate.error, 0.0) if candidate else math.inf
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
            criterion=max(progress.criterion, point.error / state.size if state.size else 0.0),
            aggregate=self.space.shown_gradient(aggregate),
            error=point.error,
            cuts=self._model.cuts.count,
            weights=self._model.simulation_weights(self._source + 1),
            cut_pool=None if progress.status is None or candidate is None else self._cut_pool(),
        )

    def _cut_pool(self) -> CutPool:
        progress, state = self.progress, self._state
        bearings = Bearings(state.origin, state.initial_f, state.tau, state.steepest)
        planes, valid = self._model.planes(progress.f), np.ones(self._model.cuts.count, bool)
        return CutPool(self.space, progress.x, planes, bearings, self._source + 1, valid)

    def snapshot(self) -> Snapshot:
        state = evolve(self._state, waiting=pool_tree(self._pool))
        return Snapshot(codec_of(self._search), [self.progress, state, self._model.filled()])


def _checked_step(step: float) -> float:
    if step is None or not 0 < step < math.inf:
        raise ValueError(f"line_search must return a positive step or a CurveVerdict, not {step!r}")
    return float(step)
