"""Limited-memory BFGS. An iteration is

1. direction   d = −W g, where W is H⁰ updated by the last m pairs (matrix/);
2. search      for a step t that meets the Wolfe conditions along the path (searching.py);
3. move        to x + t d, which gives the pair s = t d, y = g₊ − g (paths/);
4. update      W with that pair, if ⟨y, s⟩ > 0;
5. test        whether to stop (termination/).

After a failed search it goes on from the best trial, with no pairs. Before it accepts x it may
probe around it (probing.py). imperfect/ has its answers to simulators that are not exact.
"""

import math
from typing import Any

from attrs import evolve

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.events import report_iteration
from modulopt.quasi_newton.first_step import FirstStep
from modulopt.quasi_newton.imperfect import inexact, inherited
from modulopt.quasi_newton.inverse_hessian import LimitedMemoryMatrix, codec_of
from modulopt.quasi_newton.lowest import Lowest, unless_passed
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.merit.feasibility import Candidate
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.probing import Prober
from modulopt.quasi_newton.searching import LineSearchDriver
from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination import wording
from modulopt.quasi_newton.termination.decision import ACCEPTING, Action
from modulopt.quasi_newton.termination.diagnosis import model_error
from modulopt.quasi_newton.termination.ending import Restart, Termination
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.events import Restarted
from modulopt.running.method import Method
from modulopt.running.reporter import Reporter
from modulopt.running.result import Result
from modulopt.running.status import Outcome, Status
from modulopt.saving.saves import Snapshot
from modulopt.stopping.condition import ratio

_ROUNDINGS = 100  # of ⟨g, s⟩, by which ⟨y, s⟩ must be positive
_LEAST_CURVATURE = 1e-300  # whose reciprocal is still finite


class QuasiNewton(Method):
    def __init__(
        self,
        path: Path,
        first: FirstStep,
        driver: LineSearchDriver,
        measures: Measures,
        prober: Prober,
        termination: Termination,
        reporter: Reporter,
    ) -> None:
        super().__init__(path.space, path.progress)
        self.path = path
        self.state = path.state
        self.lbfgs = path.lbfgs
        self._first = first
        self._driver = driver
        self._measures = measures
        self._prober = prober
        self._termination = termination
        self._reporter = reporter
        self._may_be_singular = self.lbfgs.preconditioner.may_be_singular
        self._cancellation = self.lbfgs.memory.resolution(self.space) ** 0.25

    def begin(self) -> None:
        self._look_around()
        self._measures.begin()
        self.state.extent = self._measures.trail.initial_length

    @property
    def _is_iterating(self) -> bool:
        return self.progress.status is None and self.state.probing.series is None

    def _look_around(self) -> None:
        self.path.update_active_set()
        self.state.s_dot_g = self.lbfgs.project(self.path.reduced_gradient())

    # 1. Direction

    def propose(self) -> None:
        while self.state.search is None and self._is_iterating:
            self.path.compute_direction()
            step = 1.0 if self.lbfgs.count else self._first.size(self.path, self._measures)
            search = self._driver.open(step)
            self.state.search = search
            if self._may_be_singular and (end := self._termination.before_search(search)):
                self._act(end, search)
            elif search is None or search.verdict is not None:
                self._recover(search)

    # 2. Search

    def trial(self) -> Vector:
        if (probes := self.state.probing.series) is not None:
            return probes.point.copy()
        search = self.state.search
        return self.progress.x.copy() if search is None else self.path.point(search.step)

    def local_slope(self, g: Vector) -> float:
        if (probes := self.state.probing.series) is not None:
            return self.space.local_dot(g, probes.point - self.progress.x)
        assert self.state.search is not None
        return self.path.local_slope(self.state.search.step, g)

    def take(self, f: float, g: Vector | None, slope: float) -> None:
        if self.state.probing.series is not None:
            self._take_probe(g)
            return
        search = self.state.search
        assert search is not None
        trial = Trial(search.step, f, slope)
        if g is None or (f > search.line.value and self._driver.is_refusal(search, trial)):
            trial = Trial(search.step, math.inf, math.nan)
            g = None
        is_first = self.progress.simulations == 2
        settled = (
            is_first and g is not None and self._prober.start_may_be_answer(search.line, trial, g)
        )
        if self._driver.accepts(search, trial, g):
            assert g is not None
            self._move(search, trial, g)
        if settled:
            self._prober.open(at_start=True)

    def _take_probe(self, g: Vector | None) -> None:
        """If it objects, search along the step that it advises."""
        if (step := self._prober.take(g)) is None:
            return
        self._drop_search()
        self.state.audit.forget_pair()
        self._look_around()
        self.path.follow(step)
        self.state.search = self._driver.open(1.0)
        if self.state.search is None:
            self._look_around()
        else:
            self.state.search.by_probe = True

    def _drop_search(self) -> None:
        self.state.search = None
        self.progress.best_source = 0

    # 3. Move

    def _move(self, search: Search, trial: Trial, g: Vector, learn: bool = True) -> None:
        now = self.progress
        state = self.state
        now.source = now.best_source if trial is search.best else now.simulations
        self._drop_search()
        search.best_g = None  # which frees a vector before the pair is formed
        if state.inherited:
            self._judge_inherited(search.line, trial, g)
        line = search.line
        if search.by_slopes:  # no correction may come from the noise in f
            line = line._replace(value=line.value + inexact.disagreement(line, trial))
        accepted = self.path.accept(line, trial, g)
        pair = None
        if learn and self._is_safe(accepted):
            fix = Correction(accepted.curvature) if search.by_probe else None
            pair = self._update(accepted, g, fix or self.path.correction(accepted, g))
        else:
            self.path.skip(accepted, g)
            state.s_dot_g = self.lbfgs.project(self.path.reduced_gradient())
            self._measures.take_norms()
        now.iterations += 1
        if state.lowest is not None:
            state.lowest = unless_passed(state.lowest, now)
        self._measures.record_move(search.line.value, model_error(line, trial))
        if search.by_slopes:
            state.lead.note_search(search.line, search.trials)
        state.lead.note_iterate(now.gradient_norm)
        if self._reporter.active:
            report_iteration(self._reporter, self.lbfgs, search, trial, accepted, pair)

    def _judge_inherited(self, line: Line, trial: Trial, g: Vector) -> None:
        def gradient_fall() -> float:
            there = self.path.projected_gradient(self.path.point(trial.step), g)
            return ratio(self.state.g_length, self.space.norm(there))

        self.state.inherited = False
        if self.lbfgs.count and inherited.are_contradicted(line, trial, gradient_fall):
            self._drop_pairs(inherited.CONTRADICTED)
            self.state.s_dot_g = self.lbfgs.project(g)

    def _is_safe(self, accepted: AcceptedStep) -> bool:
        """Whether ⟨y, s⟩ is positive beyond the rounding of ⟨g, s⟩, and can be divided by."""
        rounding = -_ROUNDINGS * self.space.epsilon * (accepted.end.step * accepted.line.slope)
        return rounding < accepted.curvature and _LEAST_CURVATURE < accepted.curvature < math.inf

    # 4. Update

    def _update(self, accepted: AcceptedStep, g: Vector, fix: Correction) -> Pair:
        state = self.state
        s, y, steady = self.path.pair(accepted, g, fix)
        y_norm = self._measures.take_norms(y)
        pair = Pair(s, y, fix.curvature, fix.curvature / y_norm / y_norm)
        # ⟨S, y⟩ is the difference of two products at hand, unless y is lost beside g.
        known = steady and y_norm > self._cancellation * state.g_length
        before = state.s_dot_g if known else None
        state.s_dot_g = self.lbfgs.push(pair, self.path.reduced_gradient(), before, fix.of_change)
        self.path.slots.choose(pair.scaling, fix.measured, state.s_dot_g)
        return pair

    # 5. Test

    def check_termination(self) -> None:
        while self._is_iterating:
            search = self.state.search
            has_failed = search is not None and search.verdict is not None
            if search is not None and search.by_probe:
                if not has_failed:
                    return  # x stays in doubt while the objection is tried
                self._leave(search)
                self._look_around()
            elif outcome := self._termination.at_iterate():
                self._act(outcome, search)
            elif has_failed:
                self._recover(search)
            else:
                return

    def explain(self) -> str:
        if self.state.probing.series is not None:
            return "x looks like a minimum, but the probes that would confirm it are not done."
        return self._termination.explain()

    def _recover(self, search: Search | None) -> None:
        """After a failed search, or for want of one."""
        outcome = self._termination.after_failure(search, self._driver.cause(search))
        if search is None:
            self._look_around()  # d has taken the reduced gradient's place
        self._act(outcome, search)

    def _act(self, outcome: Outcome | Restart | Action, search: Search | None) -> None:
        if isinstance(outcome, Outcome):
            self.end(*outcome)
        elif isinstance(outcome, Restart):
            self._leave(search)
            self._drop_pairs(outcome.cause)
            self._look_around()
        elif outcome is Action.PROBE:
            self._prober.open(at_start=False)
        else:
            assert search is not None
            step = self._measures.diagnosis(search).secant_minimiser()
            self._drop_search()
            self.state.search = self._driver.open(step if step < math.inf else search.line.step)

    def _leave(self, search: Search | None) -> None:
        """Give a search up, and go on from its best trial."""
        self.state.search = None
        if search is not None and search.best is not None and search.best_g is not None:
            self._move(search, search.best, search.best_g, learn=False)

    def _drop_pairs(self, cause: str) -> None:
        rescaled = self.state.restarts.rescaled
        self._reporter.post(Restarted, cause=cause, pairs=self.lbfgs.count, rescaled=rescaled)
        self.lbfgs.reset()

    # What the run leaves

    def end(self, status: Status, detail: str = "", advises: bool = True) -> None:
        search = self.state.search
        if search is not None and search.best is not None and search.best_g is not None:
            x = self.path.point(search.best.step)
            search.best_criterion = self._measures.criterion_at(x, search.best_g)
        pairs = self.lbfgs.state
        if pairs.shift and not self.lbfgs.is_indefinite:
            detail = wording.joined(
                detail, wording.shifted_prior(pairs.shift / pairs.amplification)
            )
        super().end(status, detail, advises)

    def result(self, status: Status) -> Result:
        last = self._last_result(status)
        best = self.state.lowest
        if best is None or status in ACCEPTING or last.f <= best.f:
            return last
        return self._result_at_kept(status, best, best.criterion)

    def _kept_best(self) -> Lowest | Candidate | None:
        """An earlier point that is better than the iterate, if one is kept."""
        return self.state.lowest

    def _result_at_kept(self, status: Status, best: Lowest | Candidate, criterion: float) -> Result:
        x = best.x.copy()
        result = self.result_at(
            Result, status, x, best.f, best.g.copy(), criterion=criterion, **self._own()
        )
        return evolve(result, extra=self.progress.extras.get(best.source))

    def _sources(self) -> list[int]:
        best = self._kept_best()
        return [*super()._sources(), *([] if best is None else [best.source])]

    def _last_result(self, status: Status) -> Result:
        """At the iterate, or at a lower trial of the present search."""
        search = self.state.search
        # Only the iterate has passed the test, so success never returns a trial.
        if status.success or not search or not search.best or search.best_g is None:
            return self._result_at_iterate(status)
        x = self.path.point(search.best.step)
        g = search.best_g.copy()
        criterion = search.best_criterion
        return self.result_at(
            Result, status, x, search.best.value, g, criterion=criterion, **self._own()
        )

    def _result_at_iterate(self, status: Status) -> Result:
        now = self.progress
        x = now.x.copy()
        return self.result_at(
            Result, status, x, now.f, now.g.copy(), criterion=now.criterion, **self._own()
        )

    def _own(self) -> dict[str, Any]:
        """This method's fields of a result."""
        search = self.state.search
        return {
            "inverse_hessian": LimitedMemoryMatrix(self.lbfgs.last_nonempty()),
            "verdict": None if search is None else search.verdict,
        }

    def snapshot(self) -> Snapshot:
        self.lbfgs.flush()
        searching = self._driver.line_search.start(Line(0.0, -1.0))
        codec = codec_of(self.lbfgs.preconditioner, self.space, searching)
        return Snapshot(codec, [self.progress, self.state, self.lbfgs.state], self.lbfgs, searching)

    def start_details(self) -> dict[str, Any]:
        return {"pairs": self.lbfgs.count}
