"""A proximal bundle method. Around the centre x, each trial is

1. direction   d minimises the model of f plus ‖d‖² / 2τ (cuts.py, sums.py);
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
from modulopt.bundle.ending import Ending
from modulopt.bundle.events import BundleCompressed, ConvexityViolated, CurveTried
from modulopt.bundle.model import Model
from modulopt.bundle.narration import report_step
from modulopt.bundle.pool import Bearings, CutPool, pool_tree
from modulopt.bundle.result import BundleResult
from modulopt.bundle.state import RECORDS, Best, BundleState, Candidate
from modulopt.geometry.sizes import reach
from modulopt.linesearch.curve import CurveSearch, CurveTrial, CurveVerdict
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.status import Status
from modulopt.running.visits import checksum, remember
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import Snapshot

TAU = 1.0
_EPSILON = float(np.finfo(float).eps)


def codec_of(search: CurveSearch) -> Codec:
    return Codec(RECORDS, classes_in(search.start()))


class ProximalBundle(Method):
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        bundle: Model,
        pool: CutPool | None,
        search: CurveSearch,
        ending: Ending,
        expected_decrease: float | None,
        reporter: Reporter,
    ) -> None:
        super().__init__(bundle.space, progress)
        self._state, self._bundle, self._search, self._ending = state, bundle, search, ending
        self._expected_decrease, self._reporter = expected_decrease, reporter
        self._pool = pool
        if progress.evaluated:  # the save may have been made under another kind of tolerance
            self._resize()
            self._rate()

    def read(self, f: Any, g: Any) -> tuple[float, Vector]:
        return self._bundle.read(f, g)

    @property
    def _source(self) -> int:
        """The index of the last simulation among the weights."""
        return self._state.inherited + self.progress.simulations - 1

    def begin(self) -> None:
        progress, state, space = self.progress, self._state, self.space
        g = self._bundle.downhill(progress.x, progress.g)
        state.steepest = space.norm(g)
        unit = self._bundle.cuts.unit = state.steepest or 1.0
        d = self._bundle.metric.apply(space, g / unit)
        d_norm, x_norm, slope = space.measure([(d, "metric"), (progress.x, "metric")], [(g, d)])
        if not slope > 0:
            state.tau = 1.0
        elif self._expected_decrease is not None:
            state.tau = 2 * self._expected_decrease / slope / unit
        else:
            visible = 1e-9 * abs(progress.f) / slope * d_norm  # beside the rounding of f
            state.tau = max(reach(space, d, d_norm, x_norm), visible) / d_norm / unit
        state.first_length = state.tau * unit * d_norm
        state.search, state.visits = self._search.start(), [checksum(space, progress.x)]
        self._bundle.begin(progress.f, progress.g, self._source)
        state.initial_f = progress.f
        if self._pool is not None:
            self._inherit(self._pool)
        self._pool = None
        self._resize()
        self._aim()

    def _inherit(self, pool: CutPool) -> None:
        progress, state, (origin, initial_f, tau, steepest) = (
            self.progress,
            self._state,
            pool.bearings,
        )
        slopes = self._bundle.inherit(pool, progress.x, progress.f)
        self._vet(self._bundle.errors, slopes, progress.f)
        state.origin, state.initial_f = origin.copy(), max(initial_f, progress.f)
        state.steepest = max(state.steepest, steepest)
        if self._expected_decrease is None:
            state.tau = tau * TAU

    def _resize(self) -> None:
        """Measure the centre."""
        progress, state = self.progress, self._state
        vectors = (
            progress.x - state.origin,
            self._bundle.downhill(progress.x, progress.g),
            progress.x,
        )
        state.distance, g_norm, x_norm = self.space.measure([(v, "metric") for v in vectors])
        state.steepest = max(state.steepest, g_norm)
        state.size = self._ending.size(progress, state, g_norm, x_norm)

    # 1. Direction

    def _aim(self) -> None:
        """Solve the subproblem. Where noise makes it promise a rise, t grows (Kiwiel, 2006)."""
        state = self._state
        self._solve()
        for _ in range(30):
            if state.pending.predicted >= 0 or state.capped or self._is_certified():
                return
            state.calm_step = state.calm_step or state.step
            state.step *= 10
            self._solve()

    def _solve(self) -> None:
        progress, state = self.progress, self._state
        longest, state.capped = self._ending.max_step, False
        while True:
            point, aggregate, error = self._bundle.propose(progress.x, state.step * state.tau)
            d = point - progress.x
            if longest is None or not (length := self.space.norm(d, "sup")) > longest:
                break
            state.step, state.capped = state.step * 0.9 * longest / length, True
        progress.gradient_norm, length, slope = self.space.measure(
            [(aggregate, "metric"), (d, "metric")], [(aggregate, d)]
        )
        state.candidate = Candidate(point, d, aggregate, error, error + abs(slope) / 2, length)
        self._rate()

    def _rate(self) -> None:
        progress, state = self.progress, self._state
        radius = max(state.distance, state.pending.length)
        gap = max(state.pending.error, progress.gradient_norm * radius)
        progress.criterion = gap / state.size if state.size else math.inf if gap else 0.0

    def _is_certified(self) -> bool:
        return self._ending.certified(self.progress, self._state)

    def _widen(self) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        state, ending = self._state, self._ending
        for _ in range(30):
            promising = state.pending.predicted > ending.tolerance * state.size / 2
            if promising or state.capped or self._is_certified():
                return
            state.step *= 4
            self._aim()

    def propose(self) -> None:
        """The test needs the next direction, so there already is one. But its point may be old."""
        state = self._state
        while self.progress.status is None:
            mark = checksum(self.space, state.pending.point)
            if mark not in state.visits:
                return
            # A box maps many steps to a corner that fails, and rounding many to one point.
            state.stalls += mark not in state.failures
            state.step, state.fresh = state.step * 0.3, False
            self._aim()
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
            self._move(f, g, update=outcome is CurveVerdict.DESCENT)
        self.progress.iterations += 1
        report_step(
            self._reporter, trial, outcome, max(state.pending.error, 0.0), self._bundle.cuts.count
        )

    def _try(self, step: float, trial: CurveTrial) -> float | CurveVerdict:
        """Aim with another step, unless it is a longer one that max_step or a corner forbids."""
        state, last = self._state, self._state.pending
        if state.calm_step and step < trial.step and trial.error < math.inf:
            return CurveVerdict.DESCENT if trial.decrease > 0 else CurveVerdict.NULL  # t must stay
        longer = step > trial.step and trial.decrease > 0
        if not (longer and state.capped):
            state.step = step
            self._aim()
            if not longer or self.space.differ(state.pending.point, last.point):
                return step
        state.candidate = last
        return CurveVerdict.CUTTING_PLANE

    def _learn(self, f: float, g: Vector | None, slope: float) -> CurveTrial:
        """Add the trial's cut to the bundle, and return the trial as the search sees it."""
        progress, state, bundle = self.progress, self._state, self._bundle
        promise, state.blocked = (state.pending.predicted, state.pending.error), g is None
        remember(state.visits, mark := checksum(self.space, state.pending.point))
        if g is None:
            remember(state.failures, mark)
            return CurveTrial(state.step, -math.inf, *promise, math.nan, math.inf)
        if f < (state.best or progress).f:
            state.best = Best(state.pending.point, f, g.copy())
        state.curved |= slope >= -self._search.curvature * state.pending.predicted
        errors, slopes = bundle.new_errors(state.pending.d, progress.f - f, slope)
        convex = self._vet(errors, slopes, f)
        state.breaches += not convex
        merged = bundle.add(g, errors + _EPSILON * (abs(f) + abs(slopes)), self._source)
        if merged is not None:
            self._reporter.post(BundleCompressed, merged=merged, cuts=bundle.cuts.count)
        error = max(progress.f - f + slope, 0.0) if convex else math.inf
        return CurveTrial(state.step, progress.f - f, *promise, slope, error)

    def _vet(self, errors: Vector, slopes: Vector, f: float) -> bool:
        """Whether these cuts lie below f. Unless noise explains it, a negative error is turned."""
        state, centre = self._state, self.progress.f
        if excess := self._ending.breach(errors, slopes, f, centre):
            state.violation = max(state.violation, excess)
            state.implied_noise = max(
                state.implied_noise, excess / (min(abs(f), abs(centre)) or excess)
            )
            self._reporter.post(ConvexityViolated, excess=excess)
        if excess or not self._ending.is_noisy:
            np.abs(errors, out=errors)
        return not excess

    # 3. Move, or stay

    def _stay(self, trial: CurveTrial) -> None:
        state = self._state
        step = self._search.after_null_step(state.search, trial)
        state.step = max(step, trial.step) if state.calm_step else step
        self._aim()
        # In exact arithmetic the new cut lowers δ. A smaller t makes the subproblem better posed.
        if state.step == trial.step and state.pending.predicted >= trial.predicted:
            state.stalls += 1
            state.step /= 1 if state.calm_step else 4
            self._aim()

    def _move(self, f: float, g: Vector, update: bool) -> None:
        progress, state, candidate = self.progress, self._state, self._state.pending
        slopes = self._bundle.recentre(candidate.d, f - progress.f)
        self._vet(self._bundle.errors, slopes, f)
        if update and not state.calm_step:
            state.tau = self._bundle.metric.update(state.step * state.tau, self._secants(g))
        progress.x, progress.f, progress.g[:] = candidate.point, f, g
        self._resize()
        state.last_aggregate, state.calm_step = candidate.aggregate, None
        state.step, state.search, state.stalls, state.breaches = 1.0, self._search.start(), 0, 0
        if state.best is not None and state.best.f >= f:
            state.best = None
        self._aim()

    # 4. Update

    def _secants(self, g: Vector) -> list[float]:
        """⟨v, d⟩ / ⟨v, D v⟩, for v between the oracle's or the aggregate g at each centre."""
        candidate, unit, space = self._state.pending, self._bundle.cuts.unit, self.space
        shares = []
        for new in g, candidate.aggregate:
            for old in self.progress.g, self._state.last_aggregate:
                if old is not None:
                    v = (new - old) / unit
                    weighted = self._bundle.weighted(v.copy())
                    shares += [space.share(v, candidate.d), space.share(v, weighted)]
        sums = space.total(*shares)
        quotients = zip(sums[::2], sums[1::2], strict=True)
        return [top / bottom / unit for top, bottom in quotients if bottom > 0]

    # 5. Test

    def test(self) -> None:
        if self._state.fresh and not self._state.stalls:
            self._widen()
        if verdict := self._ending.verdict(self.space, self.progress, self._state):
            self.end(*verdict)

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
            cuts=self._bundle.cuts.count,
            weights=self._bundle.simulation_weights(self._source + 1),
            cut_pool=None if progress.status is None or candidate is None else self._cut_pool(),
        )

    def _cut_pool(self) -> CutPool:
        progress, state = self.progress, self._state
        bearings = Bearings(state.origin, state.initial_f, state.tau, state.steepest)
        planes, valid = self._bundle.planes(progress.f), np.ones(self._bundle.cuts.count, bool)
        return CutPool(self.space, progress.x, planes, bearings, self._source + 1, valid)

    def snapshot(self) -> Snapshot:
        state = evolve(self._state, waiting=pool_tree(self._pool))
        return Snapshot(codec_of(self._search), [self.progress, state, self._bundle.filled()])


def _checked_step(step: float) -> float:
    if step is None or not 0 < step < math.inf:
        raise ValueError(f"line_search must return a positive step or a CurveVerdict, not {step!r}")
    return float(step)
