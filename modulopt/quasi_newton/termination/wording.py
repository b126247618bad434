"""The words in which a run says why it ended, after those of its status."""

from collections.abc import Callable
from typing import NamedTuple

from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination.diagnosis import Cause, Diagnosis
from modulopt.quasi_newton.termination.failure import Failure, Grounds
from modulopt.running.status import Status
from modulopt.stopping.condition import sentence

PLATEAU = "a long step may have landed on a plateau"
UNMET_AT_MINIMUM = "x is a minimum of f, but the stopping test is not met there, and may never be."
NO_DECREASE = "No further decrease of f is visible."
NOT_MET = "The stopping test is not met, though."
SINGULAR_PRIOR = (
    "What is left of g lies in the null space of the preconditioner's operator B, which is "
    "singular: x is a minimum within x0 plus the range of B."
)
SINGLE_PRECISION = "The simulator seems to compute in float32, which gives f 7 digits at best."
KINK = "If f is convex and has kinks, use N1CV2."


class Evidence(NamedTuple):
    """What is known where a search has failed."""

    search: Search | None
    diagnosis: Diagnosis
    failure: Failure
    grounds: Grounds
    by_guard: bool  # the guard stands in for the stopping test
    single: bool  # the simulator seems to compute in float32
    trouble: str  # why d may not be the direction that was wanted


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def account(status: Status, evidence: Evidence, explain: Callable[[], str]) -> str:
    """The measures on which the status rests, and what they suggest."""
    grounds = evidence.grounds
    words = [gave_up(evidence.search)]
    if status is Status.CONVERGED:
        conditions = grounds.optimal if evidence.by_guard else grounds.stationary(exhausted=True)
        words = [NO_DECREASE, sentence(*conditions)]
    elif status is Status.ROUNDING_FLOOR:
        conditions = grounds.acceptable(exhausted=True)
        words += [sentence(*conditions) if conditions else "", NOT_MET, explain()]
    elif status is Status.LINE_SEARCH_FAILED:
        words.append(sentence(evidence.failure.guard.small_gradient))
        words.append("" if evidence.single else KINK)
        words.append(changed_f(evidence.diagnosis))
    elif status is Status.NO_DESCENT:
        words.append(evidence.trouble)
    if evidence.single and evidence.failure.cause in (Cause.NOISE, Cause.OTHER):
        words.append(SINGLE_PRECISION)
    return joined(*words)


def gave_up(search: Search | None) -> str:
    if search is None or search.verdict is None:
        return ""
    return f"After {len(search.trials)} trials, {search.verdict.value}."


def changed_f(search: Diagnosis) -> str:
    """For an f that jumps between x and the nearest trial."""
    if not (offset := search.offset()):
        return ""
    return (
        f"f jumps by {offset:.3g} as soon as x moves: it may be discontinuous, or may have changed "
        "since it was computed at x. If it has, start a new run from x."
    )
