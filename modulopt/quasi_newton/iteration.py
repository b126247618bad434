"""Limited-memory BFGS. An iteration is

1. direction   d = −W g, where W is H⁰ updated by the last m pairs (matrix/);
2. search      for a step t that meets the Wolfe conditions along the path (searching.py);
3. move        to x + t d, which gives the pair s = t d, y = g₊ − g (paths/);
4. update      W with that pair, if ⟨y, s⟩ > 0;
5. test        whether to stop (termination/).

After a failed search it goes on from the best trial, with no pairs.
"""

import math
from typing import Any

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.events import report_iteration
from modulopt.quasi_newton.first_step import FirstStep
from modulopt.quasi_newton.inverse_hessian import LimitedMemoryMatrix, codec_of
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.searching import LineSearchDriver
from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination.diagnosis import model_error
from modulopt.quasi_newton.termination.ending import Outcome, Termination
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.events import Restarted
from modulopt.running.method import Method
from modulopt.running.reporter import Reporter
from modulopt.running.result import Result
from modulopt.running.status import Status
from modulopt.saving.saves import Snapshot

_ROUNDINGS = 100  # of ⟨g, s⟩, by which ⟨y, s⟩ must be positive
_LEAST_CURVATURE = 1e-300  # whose reciprocal is still finite


class QuasiNewton(Method):
    def __init__(
        self,
        path: Path,
        first: FirstStep,
        driver: LineSearchDriver,
        measures: Measures,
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
        self._termination = termination
        self._reporter = reporter
        self._may_be_singular = self.lbfgs.preconditioner.may_be_singular
        self._cancellation = self.lbfgs.memory.resolution(self.space) ** 0.25

    def begin(self) -> None:
        self._look_around()
        self._measures.begin()
        self.state.extent = self._measures.trail.initial_length

    def _look_around(self) -> None:
        self.path.update_active_set()
        self.state.s_dot_g = self.lbfgs.project(self.path.reduced_gradient())

    # 1. Direction

    def propose(self) -> None:
        while self.state.search is None and self.progress.status is None:
            self.path.compute_direction()
            step = 1.0 if self.lbfgs.count else self._first.size(self.path, self._measures)
            search = self._driver.open(step)
            self.state.search = search
            if self._may_be_singular and (end := self._termination.in_null_space(search)):
                self.end(*end)
            elif search is None or search.verdict is not None:
                self._recover(search)

    # 2. Search

    def trial(self) -> Vector:
        search = self.state.search
        return self.progress.x.copy() if search is None else self.path.point(search.step)

    def local_slope(self, g: Vector) -> float:
        assert self.state.search is not None
        return self.path.local_slope(self.state.search.step, g)

    def take(self, f: float, g: Vector | None, slope: float) -> None:
        search = self.state.search
        assert search is not None
        trial = Trial(search.step, f, slope)
        if g is None or (f > search.line.value and self._driver.is_refusal(search, trial)):
            trial = Trial(search.step, math.inf, math.nan)
            g = None
        if self._driver.accepts(search, trial, g):
            assert g is not None
            self._move(search, trial, g)

    # 3. Move

    def _move(self, search: Search, trial: Trial, g: Vector, learn: bool = True) -> None:
        now = self.progress
        now.source = now.best_source if trial is search.best else now.simulations
        now.best_source = 0
        self.state.search = None
        search.best_g = None  # which frees a vector before the pair is formed
        pair = None
        accepted = self.path.accept(search.line, trial, g)
        if learn and self._is_safe(accepted):
            pair = self._update(accepted, g)
        else:
            self.path.skip(accepted, g)
            self.state.s_dot_g = self.lbfgs.project(self.path.reduced_gradient())
            self._measures.take_norms()
        now.iterations += 1
        self._measures.record_move(search.line.value, model_error(search.line, trial))
        if self._reporter.active:
            report_iteration(self._reporter, self.lbfgs, search, trial, accepted, pair)

    def _is_safe(self, accepted: AcceptedStep) -> bool:
        """Whether ⟨y, s⟩ is positive beyond the rounding of ⟨g, s⟩, and can be divided by."""
        rounding = -_ROUNDINGS * self.space.epsilon * (accepted.end.step * accepted.line.slope)
        return rounding < accepted.curvature and _LEAST_CURVATURE < accepted.curvature < math.inf

    # 4. Update

    def _update(self, accepted: AcceptedStep, g: Vector) -> Pair:
        state = self.state
        fix = self.path.correction(accepted, g)
        s, y, steady = self.path.pair(accepted, g, fix)
        y_norm = self._measures.take_norms(y)
        pair = Pair(s, y, fix.curvature, fix.curvature / y_norm / y_norm)
        # ⟨S, y⟩ is the difference of two products at hand, unless y is lost beside g.
        known = steady and y_norm > self._cancellation * state.g_length
        before = state.s_dot_g if known else None
        state.s_dot_g = self.lbfgs.push(pair, self.path.reduced_gradient(), before, fix.of_change)
        if self.lbfgs.count < self.lbfgs.memory.size:
            self.lbfgs.note_drift(fix.measured)
        return pair

    # 5. Test

    def check_termination(self) -> None:
        search = self.state.search
        if end := self._termination.at_iterate():
            self.end(*end)
        elif search is not None and search.verdict is not None:
            self._recover(search)
            if self.progress.status is None:
                self.check_termination()

    def explain(self) -> str:
        return self._termination.explain()

    def _recover(self, search: Search | None) -> None:
        """After a failed search, or for want of one: end, or restart from the best trial."""
        outcome = self._termination.after_failure(search, self._driver.cause(search))
        if isinstance(outcome, Outcome):
            self.end(*outcome)
            return
        self.state.search = None
        if search is not None and search.best is not None and search.best_g is not None:
            self._move(search, search.best, search.best_g, learn=False)
        self._reporter.post(
            Restarted,
            cause=outcome,
            pairs=self.lbfgs.count,
            rescaled=self.state.restarts.rescaled,
        )
        self.lbfgs.reset()
        self._look_around()

    # What the run leaves

    def end(self, status: Status, detail: str = "", advises: bool = True) -> None:
        search = self.state.search
        if search is not None and search.best is not None and search.best_g is not None:
            x = self.path.point(search.best.step)
            search.best_criterion = self._measures.criterion_at(x, search.best_g)
        super().end(status, detail, advises)

    def result(self, status: Status) -> Result:
        now = self.progress
        search = self.state.search
        own = {
            "inverse_hessian": LimitedMemoryMatrix(self.lbfgs.last_nonempty()),
            "verdict": None if search is None else search.verdict,
        }
        # Only the iterate has passed the test, so success never returns a trial.
        if search and search.best and search.best_g is not None and not status.success:
            x = self.path.point(search.best.step)
            g = search.best_g.copy()
            criterion = search.best_criterion
            return self.result_at(
                Result, status, x, search.best.value, g, criterion=criterion, **own
            )
        x = now.x.copy()
        return self.result_at(
            Result, status, x, now.f, now.g.copy(), criterion=now.criterion, **own
        )

    def snapshot(self) -> Snapshot:
        self.lbfgs.flush()
        searching = self._driver.line_search.start(Line(0.0, -1.0))
        codec = codec_of(self.lbfgs.preconditioner, self.space, searching)
        return Snapshot(codec, [self.progress, self.state, self.lbfgs.state], self.lbfgs)

    def start_details(self) -> dict[str, Any]:
        return {"pairs": self.lbfgs.count}
