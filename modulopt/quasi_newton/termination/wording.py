"""The words in which a run says why it ended, after those of its status."""

from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination.diagnosis import Diagnosis

PLATEAU = "a long step may have landed on a plateau"
NO_DECREASE = "No further decrease of f is visible."
NOT_MET = "The stopping test is not met, though."
SINGULAR_PRIOR = (
    "What is left of g lies in the null space of the preconditioner's operator B, which is "
    "singular: x is a minimum within x0 plus the range of B."
)
SINGLE_PRECISION = "The simulator seems to compute in float32, which gives f 7 digits at best."
KINK = "If f is convex and has kinks, use N1CV2."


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
