"""The proximal bundle iteration behind N1CV2."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import define, evolve

from modulopt._arrays import Vector
from modulopt.bundle.cuts import Bundle
from modulopt.compatibility import space_traits
from modulopt.events import (
    BundleCompressed,
    ConvexityViolated,
    CurveTried,
    CuttingPlaneStep,
    DescentStep,
    NullStep,
)
from modulopt.linesearch.curve import CurveTrial, CurveVerdict
from modulopt.result import BundleResult
from modulopt.saving.saves import PathLike, write_save
from modulopt.solvers.diagnosis import SINGLE_PRECISION
from modulopt.solvers.run import Progress, Run
from modulopt.status import Status

if TYPE_CHECKING:
    from modulopt.solvers.n1cv2 import N1CV2

_STEP_EVENTS = {
    CurveVerdict.DESCENT: DescentStep,
    CurveVerdict.CUTTING_PLANE: CuttingPlaneStep,
    CurveVerdict.NULL: NullStep,
}
_EPSILON = float(np.finfo(float).eps)
_MAX_GROWTH = 1e30  # of ‖d‖ over the first, beyond which f counts as unbounded
_MAX_STALLS = 10


@define
class Candidate:
    """The pending trial, and the certificate that the subproblem gave with it."""

    point: Vector
    d: Vector
    aggregate: Vector  # G
    error: float  # E
    predicted: float  # δ
    length: float  # ‖d‖


@define
class Best:
    """A trial that is lower than the centre."""

    x: Vector
    f: float
    g: Vector
    error: float = math.nan  # E, moved to this point at the end


@define
class BundleState:
    origin: Vector  # x0
    search: Any = None
    tau: float = math.nan  # 1 / μ
    step: float = 1.0  # t
    candidate: Candidate | None = None
    best: Best | None = None
    last_aggregate: Vector | None = None  # the G that led to the centre
    distance: float = 0.0  # ‖x − x0‖
    first_length: float = math.nan
    steepest: float = 0.0  # the largest ‖g‖ at a centre
    curved: bool = False  # some trial has shown that f bends upwards
    fresh: bool = True  # no trial of the current search has been made
    blocked: bool = False  # the last trial failed
    stalls: int = 0
    violation: float = 0.0  # the worst breach of convexity


class BundleRun(Run):
    """Each trial enriches the model; those that fall enough move its centre."""

    def __init__(
        self, solver: "N1CV2", progress: Progress, bundle: Bundle, state: BundleState
    ) -> None:
        super().__init__(solver, bundle.space, progress)
        self._solver, self._bundle, self._state = solver, bundle, state

    @property
    def _candidate(self) -> Candidate:
        assert self._state.candidate is not None
        return self._state.candidate

    def _trial_point(self) -> Vector:
        return self._candidate.point.copy()

    def _slope_share(self, g: Vector) -> float:
        return self._space.share(g, self._candidate.d)

    def _begin(self) -> None:
        progress, state, solver, space = self._progress, self._state, self._solver, self._space
        g = self._bundle.downhill(progress.x, progress.g)
        state.steepest = space.norm(g)
        unit = self._bundle.cuts.unit = state.steepest or 1.0
        d = solver.preconditioner.apply(space, g / unit)
        d_norm, x_norm, slope = space.measure([(d, "metric"), (progress.x, "metric")], [(g, d)])
        if not slope > 0:
            state.tau = 1.0
        elif solver.expected_decrease is not None:
            state.tau = 2 * solver.expected_decrease / slope / unit
        else:
            state.tau = solver._first_length(progress.f, slope / d_norm, x_norm) / d_norm / unit
        state.first_length = state.tau * unit * d_norm
        state.search = solver.line_search.start()
        self._bundle.add(progress.g, 0.0, progress.simulations - 1)
        self._propose()

    # The subproblem, and the ways out

    def _propose(self) -> None:
        progress, state = self._progress, self._state
        point, aggregate, error = self._bundle.propose(progress.x, state.step * state.tau)
        d = point - progress.x
        progress.gradient_norm, length, slope = self._space.measure(
            [(aggregate, "metric"), (d, "metric")], [(aggregate, d)]
        )
        state.candidate = Candidate(point, d, aggregate, error, error + abs(slope) / 2, length)
        progress.criterion = max(error, progress.gradient_norm * max(state.distance, length))

    def _is_certified(self) -> bool:
        """The stopping test. ‖G‖ must also have fallen, lest a timid first step make R tiny."""
        progress, state = self._progress, self._state
        fallen = progress.gradient_norm <= 1e-3 * state.steepest
        shown = progress.gradient_norm == 0 or (state.curved and fallen)
        return shown and progress.criterion <= self._solver.tolerance

    def _widen(self) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        state = self._state
        for _ in range(30):
            if self._candidate.predicted > self._solver.tolerance / 2 or self._is_certified():
                return
            state.step *= 4
            self._propose()

    def _proceed(self) -> None:
        state, solver = self._state, self._solver
        if state.fresh and not state.stalls:
            self._widen()
        candidate = self._candidate
        if solver.target is not None and (state.best or self._progress).f <= solver.target:
            self._end(Status.TARGET_REACHED)
        elif self._is_certified():
            self._conclude(Status.CONVERGED)
        elif not candidate.length < _MAX_GROWTH * state.first_length:
            self._end(Status.UNBOUNDED)
        elif state.stalls >= _MAX_STALLS or candidate.length == 0:
            lost = candidate.predicted <= solver.noise * abs(self._progress.f)
            self._conclude(
                Status.ROUNDING_FLOOR if lost or not candidate.length else Status.SUBPROBLEM_FAILED
            )
        elif solver.x_resolution and self._space.norm(candidate.d, "sup") <= solver.x_resolution:
            self._conclude(Status.X_RESOLUTION)
        else:
            self._limit_reached()

    def _conclude(self, status: Status) -> None:
        """End the run, with a deeper cause than `status` if there is one."""
        state = self._state
        if state.violation > self._solver.tolerance:
            slight = state.violation <= SINGLE_PRECISION * abs(self._progress.f)
            cause = Status.ROUNDING_FLOOR if slight else Status.NOT_CONVEX
            self._end(cause, f"A cut lay above f by {state.violation:.3g}.")
        else:
            self._end(Status.SIMULATION_FAILED if state.blocked and not status.success else status)

    # At a trial

    def _advance(self, f: float, g: Vector | None, slope: float) -> None:
        progress, state, candidate = self._progress, self._state, self._candidate
        state.blocked = g is None
        if g is None:
            decrease, slope, error = -math.inf, math.nan, math.inf
        else:
            decrease = progress.f - f
            error = self._learn(f, g, decrease, slope)
            state.curved |= slope >= -self._solver.line_search.curvature * candidate.predicted
        trial = CurveTrial(state.step, decrease, candidate.predicted, candidate.error, slope, error)
        outcome = self._solver.line_search.judge(state.search, trial)
        if CurveTried in self._heard:
            self._post(CurveTried, trial=trial, outcome=outcome)

        state.fresh = isinstance(outcome, CurveVerdict)
        if not isinstance(outcome, CurveVerdict):
            if outcome is None or not 0 < outcome < math.inf:
                raise ValueError(
                    f"line_search must return a positive step or a CurveVerdict, not {outcome!r}"
                )
            state.step = float(outcome)
            self._propose()
            return
        if outcome is CurveVerdict.NULL:
            self._stay(trial)
        elif g is None or decrease < 0:
            raise ValueError("line_search moved the centre to a trial that failed, or raised f")
        else:
            self._move(f, g, update=outcome is CurveVerdict.DESCENT)
        progress.iterations += 1
        if (kind := _STEP_EVENTS[outcome]) in self._heard:
            self._post_iteration(
                kind,
                step=trial.step,
                slope=-trial.predicted,
                angle=math.nan,
                error=self._candidate.error,
                cuts=self._bundle.cuts.count,
            )

    def _learn(self, f: float, g: Vector, decrease: float, slope: float) -> float:
        """Add the trial's cut to the bundle, and return its error for the search."""
        progress, state, bundle = self._progress, self._state, self._bundle
        if f < (state.best or progress).f:
            state.best = Best(self._candidate.point, f, g.copy())
        error, was_full = decrease + slope, bundle.full
        convex = self._check_convexity(np.array([error]), np.array([slope]), f)
        merged = bundle.add(
            g, abs(error) + _EPSILON * (abs(f) + abs(slope)), progress.simulations - 1
        )
        if was_full and BundleCompressed in self._heard:
            self._post(BundleCompressed, merged=merged, cuts=bundle.cuts.count)
        return max(error, 0.0) if convex else math.inf

    def _check_convexity(self, errors: Vector, slopes: Vector, f: float) -> bool:
        """Whether no cut lies above f, by more than noise in f or single precision in g."""
        if errors.min() >= 0:
            return True
        noise = self._solver.noise * (abs(f) + abs(self._progress.f)) + SINGLE_PRECISION * abs(
            slopes
        )
        excess = float(np.max(-errors, where=-errors > noise, initial=0))
        self._state.violation = max(self._state.violation, excess)
        if excess and ConvexityViolated in self._heard:
            self._post(ConvexityViolated, excess=excess)
        return not excess

    def _stay(self, trial: CurveTrial) -> None:
        state = self._state
        state.step = self._solver.line_search.after_null_step(state.search, trial)
        self._propose()
        # In exact arithmetic the new cut lowers δ. A smaller t makes the subproblem better posed.
        if state.step == trial.step and self._candidate.predicted >= trial.predicted:
            state.stalls += 1
            state.step /= 4
            self._propose()

    def _move(self, f: float, g: Vector, update: bool) -> None:
        progress, state, candidate = self._progress, self._state, self._candidate
        errors, slopes = self._bundle.recentre(candidate.d, f - progress.f)
        self._check_convexity(errors, slopes, f)
        self._bundle.cuts.errors[: errors.size] = abs(errors)
        if update:
            state.tau = self._solver.preconditioner.update(state.step * state.tau, self._secants(g))
        progress.x, progress.f, progress.g[:] = candidate.point, f, g
        state.distance, g_norm = self._space.measure(
            [
                (progress.x - state.origin, "metric"),
                (self._bundle.downhill(progress.x, g), "metric"),
            ]
        )
        state.steepest, state.last_aggregate = max(state.steepest, g_norm), candidate.aggregate
        state.step, state.search, state.stalls = 1.0, self._solver.line_search.start(), 0
        if state.best is not None and state.best.f >= f:
            state.best = None
        self._propose()

    def _secants(self, g: Vector) -> list[float]:
        """⟨v, d⟩ / ⟨v, D v⟩, for v between the oracle's or the aggregate g at each centre."""
        candidate, unit, space = self._candidate, self._bundle.cuts.unit, self._space
        shares = []
        for new in g, candidate.aggregate:
            for old in self._progress.g, self._state.last_aggregate:
                if old is not None:
                    v = (new - old) / unit
                    weighted = self._bundle.weighted(v.copy())
                    shares += [space.share(v, candidate.d), space.share(v, weighted)]
        sums = space.total(*shares)
        return [
            top / bottom / unit
            for top, bottom in zip(sums[::2], sums[1::2], strict=True)
            if bottom > 0
        ]

    # At the end

    def _end(self, status: Status, detail: str = "") -> None:
        progress, best = self._progress, self._state.best
        if best is not None:
            rise = self._space.dot(self._candidate.aggregate, best.x - progress.x)
            best.error = max(0.0, self._candidate.error + best.f - progress.f - rise)
        super()._end(status, detail)

    def _report(self) -> BundleResult:
        progress, state = self._progress, self._state
        candidate, point = state.candidate, Best(progress.x, progress.f, progress.g, math.inf)
        if candidate is not None:
            point.error = candidate.error
        if state.best is not None and progress.status is not Status.CONVERGED:
            point = state.best
        aggregate = np.zeros_like(progress.x) if candidate is None else candidate.aggregate.copy()
        return self._result_at(
            BundleResult,
            point.x.copy(),
            point.f,
            point.g.copy(),
            max(progress.criterion, point.error),
            aggregate=aggregate.reshape(self._space.shape),
            error=point.error,
            cuts=self._bundle.cuts.count,
            weights=self._bundle.simulation_weights(progress.simulations),
        )

    def _write(self, path: PathLike) -> None:
        solver, cuts = self._solver, self._bundle.cuts
        traits = solver._traits() | space_traits(self._space)
        filled = evolve(cuts, subgradients=cuts.subgradients[: cuts.count])
        write_save(
            path, self._space, traits, solver._codec(), [self._progress, self._state, filled], None
        )
