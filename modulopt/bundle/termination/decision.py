"""How a run of N1CV2 ends: a pure function of named facts."""

from typing import NamedTuple

from modulopt.running.status import Status


class Facts(NamedTuple):
    target_reached: bool = False
    certified: bool = False  # the stopping test is met
    diverging: bool = False  # the step has grown vastly, with no bound ahead, and f still falls
    stuck: bool = False  # new cuts no longer change the subproblem, or the step is 0
    unresolved: bool = False  # the step is within x_resolution
    blocked: bool = False  # the last trials have failed
    cut_above_f: bool = False  # by more than the tolerance
    slightly: bool = False  # and by no more than single precision explains
    within_noise: bool = False  # the predicted decrease is, and the gap is small


def decide(facts: Facts) -> Status | None:
    """The first row that holds, numbered as in docs/n1cv2.md. None is to go on."""
    if facts.target_reached:  # 1
        return Status.TARGET_REACHED
    if facts.certified and not facts.cut_above_f:  # 2
        return Status.CONVERGED
    if facts.diverging and not facts.certified:  # 3
        return Status.UNBOUNDED
    if not (facts.certified or facts.stuck or facts.unresolved):  # 4
        return None
    if facts.cut_above_f and not facts.slightly:  # 5
        return Status.NOT_CONVEX
    if facts.blocked and not facts.certified:  # 6
        return Status.SIMULATION_FAILED
    if facts.cut_above_f or (facts.stuck and facts.within_noise):  # 7
        return Status.ROUNDING_FLOOR
    return Status.SUBPROBLEM_FAILED if facts.stuck else Status.X_RESOLUTION  # 8
