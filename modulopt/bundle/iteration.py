"""A proximal bundle method. Around the stability centre x, each trial is

1. direction   d minimises the model of f plus ‖d‖² / (2 t τ) (subproblem.py, on models/);
2. search      the cut at x + d joins the model (intake.py), and the search judges it or varies t;
3. move        to x + d if f fell enough there, which is a serious step; else stay, a null step;
4. update      τ after a descent step (step_size.py), and the metric's diagonal (metric/);
5. test        whether the model certifies x (termination/).
"""

import copy
import math
from typing import Any

from attrs import evolve

from modulopt._arrays import Vector
from modulopt._returned import returned_step
from modulopt.bundle.answers.feasibility import move_inside
from modulopt.bundle.events import STEP_EVENTS, CurveTried
from modulopt.bundle.intake import Intake
from modulopt.bundle.models.base import Model
from modulopt.bundle.models.pool import CutPool, SavedPool
from modulopt.bundle.recovery import WeightsReporter
from modulopt.bundle.rescaling import Rescaling
from modulopt.bundle.result import BundleResult
from modulopt.bundle.settings import Settings
from modulopt.bundle.state import Best, BundleState, codec_of
from modulopt.bundle.subproblem import Subproblem
from modulopt.bundle.summary import final_error, result_fields
from modulopt.bundle.termination.accuracy import UNMEASURED
from modulopt.bundle.termination.decision import Action
from modulopt.bundle.termination.ending import Termination
from modulopt.bundle.termination.measures import Measures
from modulopt.linesearch.curve import CurveSearch, CurveTrial, CurveVerdict
from modulopt.running.evaluated import checksum
from modulopt.running.events import Restarted
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.simulator import is_refusal
from modulopt.running.status import Status
from modulopt.saving.saves import Snapshot

_UNCHANGED = 1e-8  # a relative change in ‖G‖ and in E that is within the Gram matrix's rounding
_STUCK = "new cuts no longer changed the subproblem"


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
        reporter: Reporter,
    ) -> None:
        super().__init__(model.space, progress)
        self._state = state
        self._step = state.step
        self._model = model
        self._pool = pool
        self._search = search
        self._settings = settings
        self._reporter = reporter
        self._measures = Measures(progress, state, model, settings)
        self._termination = Termination(progress, state, model, self._measures, settings)
        self._subproblem = Subproblem(progress, state, model, self._measures, settings)
        self._rescaling = Rescaling(progress, state, model, learns)
        self._weights = WeightsReporter(progress, state.inherited, model, reporter)
        self._intake = Intake(progress, state, model, settings, reporter)
        self._centre = UNMEASURED
        if progress.evaluated:  # the save may have been made under another kind of tolerance
            self._centre = self._measures.centre()
            self._measures.update_criterion(self._centre)

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        return self._intake.read(f, g)

    def read_cut(self, cut: Any) -> None:
        self._intake.read_cut(cut)

    def move_start(self) -> bool:
        if not self._intake.impose_cut(self.progress.x):
            return False
        move_inside(self.space, self.progress)
        self._state.origin = self.progress.x.copy()
        return True

    def begin(self) -> None:
        now = self.progress
        state = self._state
        has_entries = self.space.metric.diagonal() is not None and not self._settings.as_in_manual
        first_length = self._subproblem.guess_tau()
        state.trail.begin(now.f, first_length, now.g if has_entries else None)
        state.search = self._search.start()
        state.evaluated.add(checksum(self.space, now.x))
        self._intake.begin()
        if self._pool is not None:
            self._inherit(self._pool)
            self._pool = None
        self._rescaling.observe(now.g)
        self._measure_and_solve()

    def _inherit(self, pool: CutPool) -> None:
        """Go on as part of the run that gave a warm start."""
        state = self._state
        self._intake.inherit(pool)
        scales = copy.deepcopy(pool.scales)
        state.origin = scales.origin
        state.trail.inherit(scales)
        state.walls.inherit(scales.shut)
        if self._settings.expected_decrease is None:
            self._step.inherit(scales.tau)
        if scales.units is not None:
            self._rescaling.inherit(scales.units)

    # 1. Direction

    def _solve(self) -> None:
        self._subproblem.solve(self._centre)

    def _measure_and_solve(self) -> None:
        """After a change of the centre or of the metric."""
        self._centre = self._measures.centre()
        self._solve()

    def propose(self) -> None:
        """The test needs the next direction, so there already is one. But its point may be old."""
        state = self._state
        while self.progress.status is None:
            mark = checksum(self.space, state.pending.point)
            if mark not in state.evaluated:
                return
            # A box maps many steps to a corner that fails, and rounding many to one point.
            # Noise may undo each shortening, and so lead back to a failed point for ever.
            if mark not in state.evaluated.failures or self._step.is_attenuated:
                state.stalls += 1
            state.fresh = False
            self._step.leave_known_point()
            self._solve()
            self._test()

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
        state.blocked = g is None
        if g is not None:
            self._intake.note_safe_value(state.pending.point, f)
        if self._is_void(f, g):
            self._measure_and_solve()
            return
        trial = self._learn(f, g, slope)
        rescaled = g is not None and self._rescaling.observe(g)
        if rescaled:
            self._centre = self._measures.centre()
        outcome = self._judge(trial)
        state.fresh = isinstance(outcome, CurveVerdict)
        if state.fresh:
            state.trail.note_iteration(self.progress.f, self._settings.kept_values)
        if outcome is CurveVerdict.NULL:
            self._stay(trial, rescaled)
        elif isinstance(outcome, CurveVerdict):
            self._move(trial, outcome, f, g)
        if rescaled:
            self._subproblem.restrain(self._centre)
        if isinstance(outcome, CurveVerdict):
            self._report(trial, outcome)

    def _is_refusal(self, f: float, slope: float) -> bool:
        state = self._state
        explained = max(abs(slope), state.pending.predicted)
        refused = is_refusal(f, self.progress.f, state.trail.initial_f, explained)
        return refused and not self._settings.as_in_manual

    def _is_void(self, f: float, g: Vector | None) -> bool:
        """Whether a trial is the fault of a wall or of the metric, and says nothing of t."""
        now = self.progress
        state = self._state
        if g is None and self._intake.impose_cut(state.pending.point):
            state.blocked = False
            return True
        if g is None and not self._settings.as_in_manual:
            box = self._model.box
            if box and state.walls.shut_bounds(self.space, box, now.x, state.pending.point):
                return True
            state.walls.note_failure(now.simulations)
        if not self._rescaling.retreat(f, g):
            return False
        state.search = self._search.start()
        state.fresh = True
        return True

    def _learn(self, f: float, g: Vector | None, slope: float) -> CurveTrial:
        """Add the trial's cut to the bundle, and return the trial as the search sees it."""
        pending = self._state.pending
        decrease = -math.inf
        error = math.inf
        if g is not None:
            decrease = self.progress.f - f
            self._note_answer(f, g, slope)
            if self._intake.add_cut(f, g, slope):
                error = max(decrease + slope, 0.0)
        return CurveTrial(
            step=self._step.t,
            decrease=decrease,
            predicted=pending.predicted,
            aggregate_error=pending.error,
            slope=math.nan if g is None else slope,
            error=error,
        )

    def _note_answer(self, f: float, g: Vector, slope: float) -> None:
        now = self.progress
        state = self._state
        if f < (state.best or now).f:
            state.best = Best(state.pending.point, f, g.copy())
            now.best_source = now.simulations
        bends = slope >= -self._search.curvature * state.pending.predicted
        state.trail.note_trial(f - now.f, g, bends)
        if not self._centre.first_change:
            self._centre = self._measures.centre()

    def _judge(self, trial: CurveTrial) -> float | CurveVerdict:
        outcome = self._search.judge(self._state.search, trial)
        if not isinstance(outcome, CurveVerdict):
            step = returned_step(outcome, self._search, "judge", " or a CurveVerdict")
            outcome = self._try(step, trial)
        self._reporter.post(CurveTried, trial=trial, outcome=outcome)
        return outcome

    def _try(self, t: float, trial: CurveTrial) -> float | CurveVerdict:
        """Solve for the search's next t, or else end the search where that t is forbidden."""
        if self._step.is_attenuated and t < trial.step and trial.error < math.inf:
            return CurveVerdict.DESCENT if trial.decrease > 0 else CurveVerdict.NULL
        if t > trial.step and trial.decrease > 0:
            return t if self._subproblem.lengthen(t, self._centre) else CurveVerdict.CUTTING_PLANE
        self._step.choose(t)
        self._solve()
        return t

    def _report(self, trial: CurveTrial, outcome: CurveVerdict) -> None:
        self.progress.iterations += 1
        self._reporter.iterated(
            STEP_EVENTS[outcome],
            step=trial.step,
            slope=-trial.predicted,
            angle=math.nan,
            error=self._state.pending.whole_error,
            cuts=self._model.cuts.count,
        )

    # 3. Move, or stay

    def _stay(self, trial: CurveTrial, rescaled: bool) -> None:
        state = self._state
        norm_before = self.progress.gradient_norm
        step = self._search.after_null_step(state.search, trial)
        self._step.after_null_step(returned_step(step, self._search, "after_null_step"), trial.step)
        self._solve()
        if rescaled:
            return
        same_norm = math.isclose(norm_before, self.progress.gradient_norm, rel_tol=_UNCHANGED)
        same_error = math.isclose(trial.aggregate_error, state.pending.error, rel_tol=_UNCHANGED)
        # In exact arithmetic the new cut lowers δ.
        if self._step.t == trial.step and state.pending.predicted >= trial.predicted:
            state.stalls += 1
            self._step.after_stall()
            self._solve()
        elif (same_norm and same_error) or self._model.has_overlooked(self._intake.source):
            state.stalls += 1

    def _move(self, trial: CurveTrial, outcome: CurveVerdict, f: float, g: Vector | None) -> None:
        now = self.progress
        state = self._state
        if g is None or trial.decrease < 0:
            raise ValueError("line_search moved the centre to a trial that failed, or raised f")
        if outcome is CurveVerdict.DESCENT and not self._step.is_attenuated:
            self._update(trial, g)
        self._intake.recentre(f)
        now.x = state.pending.point
        now.f = f
        now.g[:] = g
        now.measure_violation(self.space)
        now.source = now.simulations
        if state.best is not None and state.best.f >= f:
            state.best = None
            now.best_source = 0
        state.last_aggregate = state.pending.aggregate
        self._begin_at_centre()

    def _begin_at_centre(self) -> None:
        state = self._state
        state.search = self._search.start()
        state.stalls = 0
        state.convexity.after_move()
        self._step.after_move()
        self._measure_and_solve()

    # 4. Update

    def _update(self, trial: CurveTrial, g: Vector) -> None:
        tau = self._step.proximal
        secants = self._subproblem.secants(g)
        if not self._step.had_null_step and trial.decrease >= trial.model_decrease / 2:
            secants.append(tau / 2)  # a model that was right at once can be trusted further
        self._step.learn(self._model.metric.update(tau, secants))

    # 5. Test

    def check_termination(self) -> None:
        self._test()
        self._weights.report()

    def _test(self) -> None:
        if self._measures.is_stuck():
            self._centre = self._measures.centre()
            self._measures.update_criterion(self._centre)
            if self._measures.is_exhausted():
                self._subproblem.seek_certificate(self._centre)
        elif self._state.fresh and not self._state.stalls:
            self._subproblem.enlarge_step(self._centre)
        outcome = self._termination.outcome(self._centre)
        if outcome is Action.RESTART:
            self._restart()
            self._test()
        elif outcome is not None:
            self.end(*outcome)

    def _restart(self) -> None:
        """The scales of a steep start, or of a warm start's parent, may not suit this centre."""
        state = self._state
        self._reporter.post(Restarted, cause=_STUCK, pairs=0, rescaled=False)
        self._rescaling.forget()
        first_length = self._subproblem.guess_tau()
        self._intake.restart()
        state.trail.restart(self.progress.f, first_length)
        state.fresh = True
        self._begin_at_centre()

    def explain(self) -> str:
        return self._termination.explain(self._centre)

    # What the run leaves

    def end(self, status: Status, detail: str = "", advises: bool = True) -> None:
        state = self._state
        if state.best is not None:
            state.best.error = final_error(self.space, self.progress, state.pending, state.best)
        super().end(status, detail, advises)

    def result(self, status: Status) -> BundleResult:
        fields = result_fields(status, self.progress, self._state, self._model, self._centre)
        return self.result_at(BundleResult, status, **fields)

    def snapshot(self) -> Snapshot:
        waiting = None if self._pool is None else SavedPool.of(self._pool)
        state = evolve(self._state, waiting=waiting)
        return Snapshot(codec_of(self._search), [self.progress, state, self._model.filled()])
