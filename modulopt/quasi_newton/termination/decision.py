"""Whether and how a run ends: a pure function of named facts."""

import enum
from typing import NamedTuple

from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.running.status import Status


class Action(enum.Enum):
    """The ways to go on."""

    RESTART = enum.auto()  # from the best trial, with no pairs
    LEAVE_PLATEAU = enum.auto()  # likewise, as the pairs of a leap do not describe where it landed
    CLEAR_DOUBT = enum.auto()  # no way off the plateau was found, so test x again


class Facts(NamedTuple):
    # At an iterate
    met: bool = False  # the stopping test is
    stationary: bool = False  # the projected gradient is exactly 0
    diverged: bool = False  # f is far below 0, and x has grown by 1e30
    in_null_space: bool = False  # the preconditioner maps g to nothing
    guard_may_decide: bool = False  # the test would be met, if the guard stood in for it

    # After a failed search
    cause: Cause | None = None
    may_restart: bool = True
    has_pairs: bool = True
    stalls: int = 0  # how many restarts in a row, up to the present one, have gained nothing
    maybe_plateau: bool = False  # g is small, but the last step did not follow a parabola
    diverging: bool = False  # f < 0, and x has grown vastly
    ran_off: bool = False  # this search has gone very far, with no bound ahead
    optimal: bool = False  # f is zero or g is small, and the step is short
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
    if facts.cause is None:
        if facts.met:  # 1
            return Status.CONVERGED
        if facts.stationary:  # 2
            return Status.ROUNDING_FLOOR
        if facts.diverged:  # 3
            return Status.UNBOUNDED
        if facts.in_null_space:  # 4
            return Status.CONVERGED if facts.guard_may_decide else Status.ROUNDING_FLOOR
        return None

    if facts.maybe_plateau:  # 5
        return Action.LEAVE_PLATEAU if facts.may_restart and facts.has_pairs else Action.CLEAR_DOUBT
    if facts.cause is Cause.UNBOUNDED and facts.ran_off:  # 6
        return Status.UNBOUNDED
    if facts.cause in (Cause.WRONG_GRADIENT, Cause.RESOLUTION):
        return Status.UNBOUNDED if facts.diverging else _STATUS[facts.cause]
    if facts.optimal and facts.guard_may_decide:  # 7
        return Status.CONVERGED
    if facts.may_restart and facts.stalls < (1 if facts.acceptable else 2):  # 8
        return Action.RESTART
    if facts.diverging:  # 9
        return Status.UNBOUNDED
    if facts.acceptable:  # 10
        return Status.CONVERGED if facts.only_guard_objects else Status.ROUNDING_FLOOR
    return _STATUS.get(facts.cause, Status.LINE_SEARCH_FAILED)  # 11
