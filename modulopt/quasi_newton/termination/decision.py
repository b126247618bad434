"""Whether and how a run ends: a pure function of named facts. Nothing else may accept x."""

import enum
from typing import NamedTuple

from modulopt.quasi_newton.merit.feasibility import Shortfall
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.running.status import Status

ACCEPTING = Status.CONVERGED, Status.ROUNDING_FLOOR


class Action(enum.Enum):
    """The ways to go on."""

    PROBE = enum.auto()  # and then judge x again
    RESTART = enum.auto()  # from the best trial, with no pairs
    LEAVE_PLATEAU = enum.auto()  # likewise, as the pairs of a leap do not describe where it landed
    CLEAR_DOUBT = enum.auto()  # no way off the plateau was found, so test x again
    FOLLOW_SLOPES = enum.auto()  # search again, with the pairs, and believe g before f


class Facts(NamedTuple):
    unexplored: bool = False  # the norm of g has not seen some variable, and no probe has either
    guard_may_decide: bool = False  # the test would be met, if the guard stood in for it
    above_start: bool = False  # the line search has accepted steps that took f above f(x0)
    shortfall: Shortfall = Shortfall()  # beside the nonlinear rows

    # At an iterate
    met: bool = False  # the stopping test is
    vouched: bool = False  # probes have found that x0 is a minimum already
    stationary: bool = False  # the projected gradient is exactly 0
    diverged: bool = False  # f is far below 0, and x has grown by 1e30
    indefinite: bool = False  # the prior B is far from positive
    in_null_space: bool = False  # B itself maps what is left of g to nothing

    # After a failed search
    cause: Cause | None = None
    may_restart: bool = True
    has_pairs: bool = True
    stalls: int = 0  # how many restarts in a row, up to the present one, have gained nothing
    maybe_plateau: bool = False  # g is small, but the last step did not follow a parabola
    diverging: bool = False  # f < 0, and x has grown vastly
    ran_off: bool = False  # this search has gone very far, with no bound ahead
    unsolved: bool = False  # the direction came from a subproblem that was not solved
    optimal: bool = False  # f is zero or g is small, and the step is short
    slopes_may_lead: bool = False  # f is noisy, and the test asks for a g that may be within reach
    acceptable: bool = False  # x is as good as the noise in f allows
    only_guard_objects: bool = False  # and does so narrowly


_STATUS = {
    Cause.NO_DESCENT: Status.NO_DESCENT,
    Cause.FAILED_SIMULATION: Status.SIMULATION_FAILED,
    Cause.WRONG_GRADIENT: Status.WRONG_GRADIENT,
    Cause.RESOLUTION: Status.X_RESOLUTION,
}


def decide(facts: Facts) -> Action | Status | None:
    """The first row that holds, numbered as in docs/termination.md. None is to go on."""
    if facts.shortfall.violated:
        return _decide_short_of_rows(facts)
    if (
        facts.above_start
        and decide(facts._replace(above_start=False, unexplored=False)) in ACCEPTING
    ):  # 0
        return Status.LINE_SEARCH_FAILED
    if facts.unexplored and decide(facts._replace(unexplored=False)) in ACCEPTING:  # 1
        return Action.PROBE

    if facts.cause is None:
        if facts.met:  # 2
            return Status.CONVERGED
        if facts.vouched and facts.guard_may_decide:  # 3
            return Status.CONVERGED
        if facts.stationary:  # 4
            return Status.ROUNDING_FLOOR
        if facts.diverged:  # 5
            return Status.UNBOUNDED
        if facts.indefinite:  # 6
            return Status.NO_DESCENT
        if facts.in_null_space:  # 7
            return Status.CONVERGED if facts.guard_may_decide else Status.ROUNDING_FLOOR
        return None

    if facts.maybe_plateau:  # 8
        return Action.LEAVE_PLATEAU if facts.may_restart and facts.has_pairs else Action.CLEAR_DOUBT
    incurable = facts.cause in (Cause.WRONG_GRADIENT, Cause.RESOLUTION)
    if facts.ran_off or (incurable and facts.diverging):  # 9
        return Status.UNBOUNDED
    if facts.optimal and facts.guard_may_decide and not facts.unsolved:  # 10
        return Status.CONVERGED
    if incurable:  # 11
        return _STATUS[facts.cause]
    if facts.may_restart and facts.slopes_may_lead:  # 12
        return Action.FOLLOW_SLOPES
    if facts.may_restart and facts.stalls < (1 if facts.acceptable else 2):  # 13
        return Action.RESTART
    if facts.diverging:  # 14
        return Status.UNBOUNDED
    if facts.acceptable:  # 15
        narrowly = facts.only_guard_objects and not facts.unsolved
        return Status.CONVERGED if narrowly else Status.ROUNDING_FLOOR
    return _STATUS.get(facts.cause, Status.LINE_SEARCH_FAILED)  # 16


def _decide_short_of_rows(facts: Facts) -> Action | Status | None:
    """While a nonlinear row is not met. No way leads from here to CONVERGED."""
    shortfall = facts.shortfall
    if facts.cause is None and facts.indefinite:  # 17
        return Status.NO_DESCENT
    if facts.cause is None and not (shortfall.far and shortfall.stays):  # 18
        return Status.UNBOUNDED if facts.diverged and not shortfall.far else None
    if not shortfall.far:  # 19
        status = decide(facts._replace(shortfall=Shortfall()))
        return Status.ROUNDING_FLOOR if status is Status.CONVERGED else status
    if facts.may_restart and facts.has_pairs and not shortfall.stays:  # 20
        return Action.RESTART
    if facts.cause in (Cause.FAILED_SIMULATION, Cause.WRONG_GRADIENT, Cause.RESOLUTION):  # 21
        return _STATUS[facts.cause]
    return Status.LINE_SEARCH_FAILED if shortfall.seen_feasible else Status.INFEASIBLE  # 22
