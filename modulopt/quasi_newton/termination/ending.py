"""Gathers the facts, has them judged, and words the end or plans the way on."""

from typing import NamedTuple, Protocol

from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Search, State
from modulopt.quasi_newton.termination import wording
from modulopt.quasi_newton.termination.decision import ACCEPTING, Action, Facts, decide
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.failure import Failure, Grounds
from modulopt.quasi_newton.termination.iterate import Waiver
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.status import Outcome, Status

# Pairs, after a restart, with which a step says how far off x is. This wins 4 successes.
_INFORMED = 2
_SAME_PLACE = 1e-2  # a share of the run's gain


class Restart(NamedTuple):
    cause: str


class Probing(Protocol):
    def is_wanted(self, after_failure: bool) -> bool: ...

    def vouches_for_start(self) -> bool: ...


class Termination:
    """Without `may_restart` the first failed search is the end, as in the manuals.

    The `waiver` holds for the first iterate that is tested.
    """

    def __init__(
        self,
        path: Path,
        state: State,
        measures: Measures,
        examiner: Examiner,
        prober: Probing,
        may_restart: bool,
        waiver: Waiver,
    ) -> None:
        self._path = path
        self._state = state
        self._progress = path.progress
        self._pairs = path.lbfgs
        self._restarts = state.restarts
        self._lead = state.lead
        self._measures = measures
        self._examiner = examiner
        self._prober = prober
        self._may_restart = may_restart
        self._waiver = waiver

    def explain(self) -> str:
        return self._examiner.explain()

    def _decide(self, facts: Facts) -> Action | Status | None:
        """Whether x is explored takes a pass over g, so it is asked only where it matters."""
        if decide(facts) in ACCEPTING:
            unexplored = self._prober.is_wanted(facts.cause is not None)
            facts = facts._replace(unexplored=unexplored, above_start=self._is_above_start)
        return decide(facts)

    @property
    def _is_above_start(self) -> bool:
        return self._state.lowest is not None and self._progress.f > self._measures.trail.initial_f

    def _astray(self, status: Status, facts: Facts) -> Outcome | None:
        """The ends of a run that is short of its rows, or that its line search has led uphill."""
        if status is Status.LINE_SEARCH_FAILED and self._is_above_start:
            return Outcome(status, wording.ABOVE_START, advises=False)
        return wording.short_of_rows(status, facts.shortfall, self._progress.violation)

    # At an iterate

    def at_iterate(self) -> Outcome | Action | None:
        waiver = self._waiver
        self._waiver = Waiver.NOTHING
        met = self._examiner.is_met(waiver)
        vouched = self._prober.vouches_for_start()
        stationary = self._progress.gradient_norm == 0
        diverged = self._measures.has_diverged()
        shortfall = self._path.shortfall
        if not (met or vouched or stationary or diverged or shortfall.violated):
            return None
        facts = Facts(
            shortfall=shortfall,
            met=met,
            vouched=vouched,
            guard_may_decide=vouched and self._examiner.guard_may_decide(),
            stationary=stationary,
            diverged=diverged,
        )
        return self._at_iterate(facts, waived=waiver is not Waiver.NOTHING)

    def before_search(self, search: Search | None) -> Outcome | Action | None:
        """With a preconditioner that may be singular, once it has given a direction."""
        decrease = 0.0 if search is None else -search.line.slope
        null = not self._path.trouble and self._measures.is_in_null_space(decrease)
        facts = Facts(
            shortfall=self._path.shortfall,
            indefinite=self._pairs.is_indefinite,
            in_null_space=null,
            guard_may_decide=null and self._examiner.guard_may_decide(),
        )
        return self._at_iterate(facts, waived=False)

    def _at_iterate(self, facts: Facts, waived: bool) -> Outcome | Action | None:
        status = self._decide(facts)
        if not isinstance(status, Status):
            return status
        if astray := self._astray(status, facts):
            return astray
        stillness = self._measures.stillness() if facts.stationary else None
        return wording.at_iterate(status, facts, stillness, str if waived else self.explain)

    # After a failed search

    def after_failure(self, search: Search | None, cause: Cause) -> Outcome | Restart | Action:
        """There is no search without descent."""
        failure = self._measures.failure(search, cause, self._examiner.tolerance_factor)
        grounds = failure.grounds(self._is_informed)
        facts = self._facts(search, failure, grounds)
        match self._decide(facts):
            case Action.PROBE:
                return Action.PROBE
            case Action.CLEAR_DOUBT:
                self._measures.clear_doubt()
                return self.at_iterate() or self.after_failure(search, cause)
            case Action.LEAVE_PLATEAU:
                self._lead.end()
                return Restart(wording.PLATEAU)
            case Action.FOLLOW_SLOPES:
                self._note_restart(failure, grounds, facts, afresh=False)
                noise = self._measures.diagnosis(search).lasting_disagreement()
                self._lead.begin(noise, self._progress.gradient_norm)
                return Action.FOLLOW_SLOPES
            case Action.RESTART:
                self._note_restart(failure, grounds, facts, self._began_afresh)
                self._lead.end()
                return Restart(cause.value)
            case status:
                assert isinstance(status, Status)
                if astray := self._astray(status, facts):
                    return astray
                evidence = self._evidence(search, failure, grounds, facts)
                return wording.after_failure(status, evidence, self.explain)

    def _note_restart(self, failure: Failure, grounds: Grounds, facts: Facts, afresh: bool) -> None:
        self._restarts.note(
            f=self._progress.f - failure.trial_gain,
            simulations=self._progress.simulations,
            afresh=afresh,
            stalled=facts.stalls > 0,
            acceptable=bool(grounds.acceptable(exhausted=True)),
            kinked=self._is_kinked(failure),
        )

    def _is_kinked(self, failure: Failure) -> bool:
        """The last searches before a run gives up may be too short to show a kink."""
        last = self._restarts
        gain = 0.0 if last.f is None else last.f - self._progress.f
        return failure.kinked or (last.kinked and gain <= _SAME_PLACE * self._measures.gain)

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
        spent = now.simulations - last.simulations
        if not (self._began_afresh and failure.has_stalled(gain, spent)):
            return 0
        return 2 if last.stalled else 1

    def _slopes_may_lead(self, search: Search | None) -> bool:
        return (
            search is not None
            and self._examiner.wants_smaller_gradient
            and self._measures.gain > 0
            and self._lead.may_begin(self._progress.gradient_norm)
            and self._measures.diagnosis(search).lasting_disagreement() > 0
            and not self._examiner.guard_may_decide()
        )

    def _facts(self, search: Search | None, failure: Failure, grounds: Grounds) -> Facts:
        examiner = self._examiner
        stalls = self._stalls(failure)
        exhausted = stalls == 2 or not self._may_restart
        ran_on = failure.cause is Cause.UNBOUNDED
        was_acceptable = exhausted and self._restarts.acceptable
        nearly_stationary = bool(grounds.stationary(exhausted))
        return Facts(
            shortfall=self._path.shortfall,
            cause=failure.cause,
            may_restart=self._may_restart,
            has_pairs=self._pairs.count > 0,
            stalls=stalls,
            maybe_plateau=failure.may_be_plateau(),
            diverging=failure.guard.diverging,
            ran_off=ran_on and self._measures.has_run_off(search, far=self._may_restart),
            unsolved=bool(self._path.trouble),
            optimal=bool(grounds.optimal),
            guard_may_decide=bool(grounds.optimal) and examiner.guard_may_decide(),
            slopes_may_lead=self._slopes_may_lead(search),
            acceptable=bool(grounds.acceptable(exhausted)) or was_acceptable,
            only_guard_objects=nearly_stationary and examiner.is_met(Waiver.GUARD),
        )

    def _evidence(
        self, search: Search | None, failure: Failure, grounds: Grounds, facts: Facts
    ) -> wording.Evidence:
        measures = self._measures
        small_gradient = bool(failure.guard.small_gradient or grounds.optimal)
        return wording.Evidence(
            search=search,
            diagnosis=measures.diagnosis(search),
            failure=failure,
            grounds=grounds,
            by_guard=facts.guard_may_decide,
            asks_for_more=small_gradient and not self._examiner.needs_small_criterion,
            kinked=self._is_kinked(failure),
            single=measures.looks_single_precision(),
            trouble=self._path.trouble,
            direction_length=self._path.space.norm(self._path.state.d),
            initial_norm=measures.trail.initial_norm,
        )
