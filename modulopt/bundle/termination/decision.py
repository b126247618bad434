"""Whether and how N1CV2 ends: a pure function of named facts. Nothing else may accept x."""

import enum
from typing import NamedTuple

from modulopt.running.status import Status


class Action(enum.Enum):
    RESTART = enum.auto()  # at the centre, with its cuts but with none of the scales that it learnt


class Facts(NamedTuple):
    target_reached: bool = False
    test_met: bool = False  # the user's own stopping test is
    certified: bool = False  # the certificate's test is met
    diverging: bool = False  # the step has grown vastly, with no bound ahead, and f still falls
    stuck: bool = False  # new cuts no longer change the subproblem, or it gives no new point
    unresolved: bool = False  # the step is within x_resolution
    blocked: bool = False  # the last trials have failed
    cut_above_f: bool = False  # by more than the tolerance
    slightly: bool = False  # and by no more than rounding, or inexact subproblems, would explain
    within_noise: bool = False  # the predicted decrease is, and the gap is small
    may_restart: bool = False  # there has been no restart, or a real gain since the last


def decide(facts: Facts) -> Action | Status | None:
    """The first row that holds, numbered as in docs/n1cv2.md. None is to go on."""
    if facts.target_reached:  # 1
        return Status.TARGET_REACHED
    if (facts.certified and not facts.cut_above_f) or facts.test_met:  # 2
        return Status.CONVERGED
    if facts.diverging and not facts.certified:  # 3
        return Status.UNBOUNDED
    if not (facts.certified or facts.stuck or facts.unresolved):  # 4
        return None
    if facts.cut_above_f and not facts.slightly:  # 5
        return Status.NOT_CONVEX
    if facts.blocked and not facts.certified:  # 6
        return Status.SIMULATION_FAILED
    if facts.certified or (facts.stuck and facts.within_noise):  # 7
        return Status.ROUNDING_FLOOR
    if facts.stuck and facts.may_restart:  # 8
        return Action.RESTART
    return Status.SUBPROBLEM_FAILED if facts.stuck else Status.X_RESOLUTION  # 9
