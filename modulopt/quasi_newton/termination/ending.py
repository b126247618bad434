"""Gathers the facts, has them judged, and ends the run or plans its restart."""

from typing import NamedTuple

from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Restarts, Search
from modulopt.quasi_newton.termination import wording
from modulopt.quasi_newton.termination.decision import Action, Facts, decide
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.failure import Failure, Grounds
from modulopt.quasi_newton.termination.iterate import Waiver
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.status import ZERO_AT_START, Status

# Pairs, after a restart, with which a step says how far off x is. This wins 4 successes.
_INFORMED = 2


class Outcome(NamedTuple):
    status: Status
    detail: str = ""
    advises: bool = True


class Termination:
    """Without `may_restart` the first failed search is the end, as in the manuals.

    The `waiver` holds for the first iterate that is tested.
    """

    def __init__(
        self,
        path: Path,
        restarts: Restarts,
        measures: Measures,
        examiner: Examiner,
        may_restart: bool,
        waiver: Waiver,
    ) -> None:
        self._path = path
        self._progress = path.progress
        self._pairs = path.lbfgs
        self._restarts = restarts
        self._measures = measures
        self._examiner = examiner
        self._may_restart = may_restart
        self._waiver = waiver

    def explain(self) -> str:
        return self._examiner.explain()

    # At an iterate

    def at_iterate(self) -> Outcome | None:
        waiver = self._waiver
        self._waiver = Waiver.NOTHING
        met = self._examiner.is_met(waiver)
        stationary = self._progress.gradient_norm == 0
        diverged = self._measures.has_diverged()
        if not (met or stationary or diverged):
            return None
        status = decide(Facts(met=met, stationary=stationary, diverged=diverged))
        assert isinstance(status, Status)
        if status is Status.UNBOUNDED:
            return Outcome(status)
        if not met:
            return self._unmet_at_minimum("g is 0.")
        if self._measures.is_stationary_start():
            return Outcome(status, ZERO_AT_START)
        return Outcome(status, self.explain() if waiver is Waiver.NOTHING else "")

    def in_null_space(self, search: Search | None) -> Outcome | None:
        """Before a search, with a preconditioner that may be singular."""
        decrease = 0.0 if search is None else -search.line.slope
        if self._path.trouble or not self._measures.is_in_null_space(decrease):
            return None
        status = decide(
            Facts(in_null_space=True, guard_may_decide=self._examiner.guard_may_decide())
        )
        assert isinstance(status, Status)
        unmet = "" if status.success else self.explain()
        return Outcome(status, wording.joined(wording.SINGULAR_PRIOR, unmet))

    def _unmet_at_minimum(self, reason: str = "") -> Outcome:
        """The floor's own advice is left out, as more digits would not help."""
        detail = wording.joined(wording.UNMET_AT_MINIMUM, reason, self.explain())
        return Outcome(Status.ROUNDING_FLOOR, detail, advises=False)

    # After a failed search

    def after_failure(self, search: Search | None, cause: Cause) -> Outcome | str:
        """The end, or else the cause of a restart. There is no search without descent."""
        failure = self._measures.failure(search, cause, self._examiner.tolerance_factor)
        grounds = failure.grounds(self._is_informed)
        facts = self._facts(search, failure, grounds)
        match decide(facts):
            case Action.CLEAR_DOUBT:
                self._measures.clear_doubt()
                return self.at_iterate() or self.after_failure(search, cause)
            case Action.LEAVE_PLATEAU:
                return wording.PLATEAU
            case Action.RESTART:
                self._restarts.note(
                    f=self._progress.f - failure.trial_gain,
                    simulations=self._progress.simulations,
                    afresh=self._began_afresh,
                    stalled=facts.stalls > 0,
                    acceptable=bool(grounds.acceptable(exhausted=True)),
                )
                return cause.value
            case status:
                assert isinstance(status, Status)
                return self._outcome(status, search, failure, grounds, facts)

    @property
    def _began_afresh(self) -> bool:
        """Whether the run has been without pairs since it last gained: restarted, or just begun."""
        return self._restarts.has_happened or not self._pairs.count

    @property
    def _is_informed(self) -> bool:
        return not self._restarts.has_happened or self._pairs.count >= _INFORMED

    def _stalls(self, failure: Failure) -> int:
        """How many restarts in a row, up to the present one, have gained nothing."""
        now = self._progress
        last = self._restarts
        gain = (failure.guard.initial_f if last.f is None else last.f) - now.f + failure.trial_gain
        if not (
            self._began_afresh and failure.has_stalled(gain, now.simulations - last.simulations)
        ):
            return 0
        return 2 if last.stalled else 1

    def _facts(self, search: Search | None, failure: Failure, grounds: Grounds) -> Facts:
        examiner = self._examiner
        stalls = self._stalls(failure)
        exhausted = stalls == 2 or not self._may_restart
        ran_on = failure.cause is Cause.UNBOUNDED
        was_acceptable = exhausted and self._restarts.acceptable
        nearly_stationary = bool(grounds.stationary(exhausted))
        return Facts(
            cause=failure.cause,
            may_restart=self._may_restart,
            has_pairs=self._pairs.count > 0,
            stalls=stalls,
            maybe_plateau=failure.may_be_plateau(),
            diverging=failure.guard.diverging,
            ran_off=ran_on and self._measures.has_run_off(search, far=self._may_restart),
            optimal=bool(grounds.optimal),
            guard_may_decide=bool(grounds.optimal) and examiner.guard_may_decide(),
            acceptable=bool(grounds.acceptable(exhausted)) or was_acceptable,
            only_guard_objects=nearly_stationary and examiner.is_met(Waiver.GUARD),
        )

    def _outcome(
        self,
        status: Status,
        search: Search | None,
        failure: Failure,
        grounds: Grounds,
        facts: Facts,
    ) -> Outcome:
        small_gradient = failure.guard.small_gradient or grounds.optimal
        asks_for_more = small_gradient and not self._examiner.needs_small_criterion
        if status is Status.ROUNDING_FLOOR and asks_for_more:
            return self._unmet_at_minimum()
        evidence = wording.Evidence(
            search=search,
            diagnosis=self._measures.diagnosis(search),
            failure=failure,
            grounds=grounds,
            by_guard=facts.guard_may_decide,
            single=self._measures.looks_single_precision(),
            trouble=self._path.trouble,
        )
        return Outcome(status, wording.account(status, evidence, self.explain))
