"""A proximal bundle method. Around the centre x, each trial is

1. direction   d minimises the model of f plus ‖d‖² / 2τ (cuts.py);
2. search      the cut at x + d joins the model, and the search judges it or tries another τ;
3. move        to x + d if f fell enough there; else stay, which is a null step;
4. update      τ, after a descent step (proximal.py);
5. test        whether the model certifies x (ending.py).
"""

import math

import numpy as np

from modulopt._arrays import Vector
from modulopt.bundle.cuts import Bundle
from modulopt.bundle.ending import Ending
from modulopt.bundle.events import BundleCompressed, ConvexityViolated, CurveTried
from modulopt.bundle.narration import report_step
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

_EPSILON = float(np.finfo(float).eps)


def codec_of(search: CurveSearch) -> Codec:
    return Codec(RECORDS, classes_in(search.start()))


class ProximalBundle(Method):
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        bundle: Bundle,
        search: CurveSearch,
        ending: Ending,
        expected_decrease: float | None,
        reporter: Reporter,
    ) -> None:
        super().__init__(bundle.space, progress)
        self._state, self._bundle, self._search, self._ending = state, bundle, search, ending
        self._expected_decrease, self._reporter = expected_decrease, reporter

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
            state.tau = reach(space, d, d_norm, x_norm) / d_norm / unit
        state.first_length = state.tau * unit * d_norm
        state.search, state.visits = self._search.start(), [checksum(space, progress.x)]
        self._bundle.add(progress.g, 0.0, progress.simulations - 1)
        self._aim()

    # 1. Direction

    def _aim(self) -> None:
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
        progress.criterion = max(error, progress.gradient_norm * max(state.distance, length))

    def _widen(self) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        state, ending = self._state, self._ending
        for _ in range(30):
            promising = state.pending.predicted > ending.tolerance / 2
            if promising or state.capped or ending.certified(self.progress, state):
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
        report_step(self._reporter, trial, outcome, state.pending.error, self._bundle.cuts.count)

    def _try(self, step: float, trial: CurveTrial) -> float | CurveVerdict:
        """Aim with another step, unless it is a longer one that max_step or a corner forbids."""
        state, last = self._state, self._state.pending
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
        error, was_full = progress.f - f + slope, bundle.full
        convex = self._check_convexity(np.array([error]), np.array([slope]), f)
        rounding = _EPSILON * (abs(f) + abs(slope))
        merged = bundle.add(g, abs(error) + rounding, progress.simulations - 1)
        if was_full:
            self._reporter.post(BundleCompressed, merged=merged, cuts=bundle.cuts.count)
        error = max(error, 0.0) if convex else math.inf
        return CurveTrial(state.step, progress.f - f, *promise, slope, error)

    def _check_convexity(self, errors: Vector, slopes: Vector, f: float) -> bool:
        if excess := self._ending.breach(errors, slopes, f, self.progress.f):
            self._state.violation = max(self._state.violation, excess)
            self._reporter.post(ConvexityViolated, excess=excess)
        return not excess

    # 3. Move, or stay

    def _stay(self, trial: CurveTrial) -> None:
        state = self._state
        state.step = self._search.after_null_step(state.search, trial)
        self._aim()
        # In exact arithmetic the new cut lowers δ. A smaller t makes the subproblem better posed.
        if state.step == trial.step and state.pending.predicted >= trial.predicted:
            state.stalls += 1
            state.step /= 4
            self._aim()

    def _move(self, f: float, g: Vector, update: bool) -> None:
        progress, state, candidate = self.progress, self._state, self._state.pending
        errors, slopes = self._bundle.recentre(candidate.d, f - progress.f)
        self._check_convexity(errors, slopes, f)
        self._bundle.cuts.errors[: errors.size] = abs(errors)
        if update:
            state.tau = self._bundle.metric.update(state.step * state.tau, self._secants(g))
        progress.x, progress.f, progress.g[:] = candidate.point, f, g
        travelled, downhill = progress.x - state.origin, self._bundle.downhill(progress.x, g)
        state.distance, g_norm = self.space.measure([(travelled, "metric"), (downhill, "metric")])
        state.steepest, state.last_aggregate = max(state.steepest, g_norm), candidate.aggregate
        state.step, state.search, state.stalls = 1.0, self._search.start(), 0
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
        point = Best(progress.x, progress.f, progress.g, candidate.error if candidate else math.inf)
        if state.best is not None and status is not Status.CONVERGED:
            point = state.best
        aggregate = np.zeros_like(progress.x) if candidate is None else candidate.aggregate.copy()
        return self.result_at(
            BundleResult,
            status,
            point.x.copy(),
            point.f,
            point.g.copy(),
            criterion=max(progress.criterion, point.error),
            aggregate=self.space.shown_gradient(aggregate),
            error=point.error,
            cuts=self._bundle.cuts.count,
            weights=self._bundle.simulation_weights(progress.simulations),
        )

    def snapshot(self) -> Snapshot:
        return Snapshot(codec_of(self._search), [self.progress, self._state, self._bundle.filled()])


def _checked_step(step: float) -> float:
    if step is None or not 0 < step < math.inf:
        raise ValueError(f"line_search must return a positive step or a CurveVerdict, not {step!r}")
    return float(step)
