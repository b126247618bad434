"""The words in which a run says why it ended: the likeliest cause once, and one piece of advice."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from modulopt.quasi_newton.merit.feasibility import Shortfall
from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination.decision import Facts
from modulopt.quasi_newton.termination.diagnosis import Cause, Diagnosis
from modulopt.quasi_newton.termination.failure import Failure, Grounds
from modulopt.quasi_newton.termination.measures import Stillness
from modulopt.running.status import ZERO_AT_START, Outcome, Status
from modulopt.stopping.condition import sentence

Explain: TypeAlias = Callable[[], str]  # where the stopping test stands

PLATEAU = "a long step may have landed on a plateau"
_UNMET_AT_MINIMUM = "x is a minimum of f, but the stopping test is not met there, and may never be."
_NO_DECREASE = "No further decrease of f is visible."
_NOTHING_FREE = "The bounds leave no variable free."
_VOUCHED = "x0 is a minimum already: g is small there, and probes around it find no way down."
_SINGULAR_PRIOR = (
    "What is left of g lies in the null space of the preconditioner's operator B, which is "
    "singular: x is a minimum within x0 plus the range of B."
)
_INDEFINITE_PRIOR = (
    "The preconditioner's operator B is not positive, so its steps do not go downhill. Give a "
    "covariance, or a filter that is applied twice."
)
_SINGLE_PRECISION = (
    "The simulator seems to compute in float32, whose rounding hides any further decrease of f."
)
_NO_STEP = "The line search found no step that it could take, and x may be far from a minimum."
_KINK = "The slope jumps there, as at a kink. If f is convex, use N1CV2."
OR_JACOBIAN = "The fault may be in a Jacobian instead: give check_gradient the constraints too."
ABOVE_START = (
    "The line search accepted steps that raised f, and the run came to rest above f(x0). x is the "
    "best point that it saw, and may be far from a minimum. Have the search ask for a decrease."
)
_NONE_NEAR = (
    "No feasible point was found near x, though there may be one elsewhere. Check the limits and "
    "the Jacobians, or start nearer to the feasible set."
)
_STRAYED = (
    "The run left the feasible set, and found no way back. x is the best feasible point that it "
    "saw, and may be far from a minimum. Start a new run from there, with a max_step."
)


class Evidence(NamedTuple):
    """What is known where a search has failed."""

    search: Search | None
    diagnosis: Diagnosis
    failure: Failure
    grounds: Grounds
    by_guard: bool  # the guard stands in for the stopping test
    asks_for_more: bool  # g is small, and the test is about something else
    kinked: bool  # this search, or one just before it, has met a jump in the slope
    single: bool  # the simulator seems to compute in float32
    trouble: str  # why d may not be the direction that was wanted
    direction_length: float  # ‖d‖
    initial_norm: float  # ‖g(x0)‖


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def shifted_prior(share: float) -> str:
    return (
        "The preconditioner's operator B is not positive, or too ill-conditioned for this "
        f"precision, so {share:.0e} of its norm was added to its diagonal."
    )


def violation(largest: float) -> str:
    return f"At the last iterate, a constraint is off by {largest:.3g}."


def short_of_rows(status: Status, shortfall: Shortfall, largest: float) -> Outcome | None:
    """The ends that only a violated row brings."""
    if status is Status.INFEASIBLE:
        return Outcome(status, joined(_NONE_NEAR, violation(largest)), advises=False)
    if status is Status.LINE_SEARCH_FAILED and shortfall.far:
        return Outcome(status, _STRAYED, advises=False)
    if status is Status.ROUNDING_FLOOR and shortfall.violated and largest:
        return Outcome(status, violation(largest))
    return None


def at_iterate(
    status: Status, facts: Facts, stillness: Stillness | None, explain: Explain
) -> Outcome:
    if status is Status.UNBOUNDED:
        return Outcome(status)
    if status is Status.NO_DESCENT:
        return Outcome(status, _INDEFINITE_PRIOR, advises=False)
    if facts.in_null_space:
        unmet = "" if status.success else explain()
        return Outcome(status, joined(_SINGULAR_PRIOR, unmet), advises=status.success)
    if status is Status.ROUNDING_FLOOR:
        reason = _NOTHING_FREE if stillness is Stillness.NOTHING_FREE else "g is 0."
        return Outcome(status, joined(_UNMET_AT_MINIMUM, reason, explain()), advises=False)
    if stillness is Stillness.NOTHING_FREE:
        return Outcome(status, _NOTHING_FREE)
    if stillness is Stillness.FLAT_START:
        return Outcome(status, ZERO_AT_START)
    return Outcome(status, explain() if facts.met else _VOUCHED)


def after_failure(status: Status, evidence: Evidence, explain: Explain) -> Outcome:
    grounds = evidence.grounds
    match status:
        case Status.CONVERGED:
            conditions = grounds.optimal if evidence.by_guard else grounds.stationary(True)
            return Outcome(status, joined(_NO_DECREASE, sentence(*conditions)))
        case Status.ROUNDING_FLOOR if evidence.asks_for_more:
            return Outcome(status, joined(_UNMET_AT_MINIMUM, explain()), advises=False)
        case Status.ROUNDING_FLOOR if evidence.single:
            advice = "Accept x, or compute in double precision."
            return Outcome(status, joined(_SINGLE_PRECISION, advice, explain()), advises=False)
        case Status.ROUNDING_FLOOR:
            return Outcome(status, explain())
        case Status.WRONG_GRADIENT:
            return Outcome(status, _gradient_error(evidence))
        case Status.LINE_SEARCH_FAILED:
            return _failed_search(evidence)
        case Status.NO_DESCENT if evidence.trouble:
            return Outcome(status, evidence.trouble, advises=False)
    return Outcome(status)


def _gradient_error(evidence: Evidence) -> str:
    diagnosis = evidence.diagnosis
    error = diagnosis.slope_error() / evidence.direction_length
    words = f"g is off by {error:.2g} or more, where |g(x0)| is {evidence.initial_norm:.2g}."
    if not diagnosis.promises_little():
        return words
    return (
        f"{words} Even so, x may be nearly good: f has fallen by {diagnosis.gain:.3g}, and g "
        f"promises only {diagnosis.predicted_decrease():.1g} more."
    )


def _failed_search(evidence: Evidence) -> Outcome:
    status = Status.LINE_SEARCH_FAILED
    measure = sentence(evidence.failure.guard.small_gradient)
    if offset := evidence.diagnosis.offset():
        cause = (
            f"f jumps by {offset:.3g} as soon as x moves: it is noisy or discontinuous, or may "
            "have changed since it was computed at x. If it has, start a new run from x."
        )
    elif evidence.trouble:
        cause = evidence.trouble
    elif evidence.single and evidence.failure.cause in (Cause.NOISE, Cause.OTHER):
        cause = joined(_SINGLE_PRECISION, "Compute in double precision.")
    elif evidence.kinked:
        cause = _KINK
    else:
        return Outcome(status, measure)
    return Outcome(status, joined(_NO_STEP, cause, measure), advises=False)
