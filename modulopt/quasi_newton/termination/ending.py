"""Gathers the facts, has them judged, and ends the run or plans its restart."""

from typing import NamedTuple

from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination import wording
from modulopt.quasi_newton.termination.decision import Action, Facts, decide
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.quasi_newton.termination.examiner import Examiner, Waiver
from modulopt.quasi_newton.termination.failure import Failure
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.status import UNMET_AT_MINIMUM, ZERO_AT_START, Status
from modulopt.stopping.condition import sentence

# Pairs, after a restart, with which a step says how far off x is. This wins 4 successes.
_INFORMED = 2


class Outcome(NamedTuple):
    status: Status
    detail: str = ""


class Termination:
    """Without `may_restart` the first failed search is the end, as in the manuals."""

    def __init__(
        self, path: Path, measures: Measures, examiner: Examiner, may_restart: bool
    ) -> None:
        self._measures, self._examiner, self._may_restart = measures, examiner, may_restart
        self._path, self._progress, self._pairs = path, path.progress, path.lbfgs
        self._restarts = path.state.restarts
        self._waiver = examiner.waiver_of_old_save(after_failure=path.state.search is not None)

    def explain(self) -> str:
        return self._examiner.explain()

    def at_iterate(self) -> Outcome | None:
        waiver, self._waiver = self._waiver, Waiver.NOTHING
        if self._examiner.is_met(waiver):
            if self._measures.is_stationary_start():
                return Outcome(Status.CONVERGED, ZERO_AT_START)
            return Outcome(Status.CONVERGED, self.explain() if waiver is Waiver.NOTHING else "")
        if self._progress.gradient_norm == 0:
            return Outcome(Status.ROUNDING_FLOOR, f"{UNMET_AT_MINIMUM} g is 0. {self.explain()}")
        return Outcome(Status.UNBOUNDED) if self._measures.has_diverged() else None

    def in_null_space(self, search: Search | None) -> Outcome | None:
        """Before a search, with a preconditioner that may be singular."""
        decrease = 0.0 if search is None else -search.line.slope
        if self._path.trouble or not self._measures.is_in_null_space(decrease):
            return None
        if self._examiner.guard_may_decide():
            return Outcome(Status.CONVERGED, wording.SINGULAR_PRIOR)
        return Outcome(Status.ROUNDING_FLOOR, f"{wording.SINGULAR_PRIOR} {self.explain()}")

    def after_failure(self, search: Search | None, cause: Cause) -> Outcome | str:
        """The end, or else the cause of a restart. There is no search without descent."""
        failure = self._measures.failure(search, cause, self._examiner.tolerance_factor)
        facts, last, now = self._facts(search, failure), self._restarts, self._progress
        match decide(facts):
            case Action.CLEAR_DOUBT:
                self._measures.trail.model_error = 0.0
                return self.at_iterate() or self.after_failure(search, cause)
            case Action.LEAVE_PLATEAU:
                return wording.PLATEAU
            case Action.RESTART:
                last.rescaled = self._began_afresh and not last.rescaled
                last.f, last.simulations = now.f - failure.trial_gain, now.simulations
                last.stalled = facts.stalls > 0
                last.acceptable = bool(failure.acceptable(True)) or (
                    last.stalled and last.acceptable
                )
                return cause.value
            case status:
                assert isinstance(status, Status)
                return Outcome(status, self._account(status, search, failure, facts))

    @property
    def _began_afresh(self) -> bool:
        """Whether the run has been without pairs since it last gained: restarted, or just begun."""
        return self._restarts.f is not None or not self._pairs.count

    @property
    def _is_informed(self) -> bool:
        return self._restarts.f is None or self._pairs.count >= _INFORMED

    def _facts(self, search: Search | None, failure: Failure) -> Facts:
        last, now, examiner = self._restarts, self._progress, self._examiner
        gain = (failure.guard.initial_f if last.f is None else last.f) - now.f + failure.trial_gain
        stalled = self._began_afresh and failure.has_stalled(
            gain, now.simulations - last.simulations
        )
        exhausted = (stalled and last.stalled) or not self._may_restart
        ran_on = failure.cause is Cause.UNBOUNDED
        return Facts(
            cause=failure.cause,
            may_restart=self._may_restart,
            has_pairs=self._pairs.count > 0,
            stalls=stalled * (1 + last.stalled),
            maybe_plateau=failure.may_be_plateau(),
            diverging=failure.guard.diverging,
            ran_off=ran_on and self._measures.has_run_off(search, far=self._may_restart),
            optimal=bool(failure.optimal(self._is_informed)) and examiner.guard_may_decide(),
            acceptable=bool(failure.acceptable(exhausted)) or (exhausted and last.acceptable),
            only_guard_objects=bool(failure.nearly_stationary(exhausted))
            and examiner.is_met(Waiver.GUARD),
        )

    def _is_unmet_at_minimum(self, failure: Failure) -> bool:
        """Whether the test asks for something other than a small gradient, which x has."""
        guard = failure.guard
        small = guard.small_gradient or failure.optimal(self._is_informed)
        return bool(small) and not self._examiner.needs_small_criterion

    def _account(
        self, status: Status, search: Search | None, failure: Failure, facts: Facts
    ) -> str:
        """The measures on which the status rests, and what they suggest."""
        single = self._measures.looks_single_precision()
        words = [wording.gave_up(search)]
        if status is Status.CONVERGED:
            grounds = failure.optimal(self._is_informed) if facts.optimal else []
            words = [wording.NO_DECREASE, sentence(*grounds or failure.nearly_stationary(True))]
        elif status is Status.ROUNDING_FLOOR and self._is_unmet_at_minimum(failure):
            return f"{UNMET_AT_MINIMUM} {self.explain()}"
        elif status is Status.ROUNDING_FLOOR:
            grounds = failure.acceptable(True)
            words += [sentence(*grounds) if grounds else "", wording.NOT_MET, self.explain()]
        elif status is Status.LINE_SEARCH_FAILED:
            words += [sentence(failure.guard.small_gradient), "" if single else wording.KINK]
            words += [wording.changed_f(self._measures.diagnosis(search))]
        elif status is Status.NO_DESCENT:
            words.append(self._path.trouble)
        if single and failure.cause in (Cause.NOISE, Cause.OTHER):
            words.append(wording.SINGLE_PRECISION)
        return " ".join(filter(None, words))
