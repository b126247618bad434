"""Why a line search gave up, read from its trials."""

import math
from itertools import combinations

from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.status import Status

# Decreases below this fraction of |f| are within the noise of a single-precision simulator.
_NOISE = 1e-6


def diagnose(line: Line, trials: list[Trial], verdict: Verdict, unresolved: bool) -> Status:
    """The likeliest cause. `unresolved` says that the user's x_resolution ended the search."""
    rejected = [trial for trial in trials if not line.decreases(trial)]
    if not rejected:
        ran_on = verdict in (Verdict.STEP_TOO_LARGE, Verdict.TOO_MANY_TRIALS)
        if ran_on and all(trial.slope < 0 for trial in trials):
            return Status.UNBOUNDED
    elif min(rejected).failed:
        return Status.SIMULATION_FAILED
    if _contradicts_slope(line, rejected):
        return Status.WRONG_GRADIENT
    if unresolved:
        return Status.X_RESOLUTION
    if _lost_in_noise(line, trials):
        return Status.ROUNDING_FLOOR
    return Status.LINE_SEARCH_FAILED


def _contradicts_slope(line: Line, rejected: list[Trial]) -> bool:
    """Whether f rises in proportion to t, over a range of steps, while its slope says it falls.

    Noise does not scale with the step, and curvature scales with its square.
    """
    rises = sorted(
        (trial.step, (trial.value - line.value) / trial.step)
        for trial in rejected
        if trial.slope < 0 and trial.value > line.value
    )
    return any(
        c[0] > 20 * a[0]
        and math.isclose(a[1], b[1], rel_tol=0.1)
        and math.isclose(b[1], c[1], rel_tol=0.1)
        for a, b, c in combinations(rises, 3)
    )


def _lost_in_noise(line: Line, trials: list[Trial]) -> bool:
    """Whether the decrease on offer is too small for f, or the step too small for x, to show."""
    good = [trial for trial in trials if not trial.failed]
    reach = min((trial.step for trial in good if trial.slope >= 0), default=line.step)
    if -line.slope * reach <= _NOISE * abs(line.value):
        return True
    # A value repeated at distinct steps is the tread of a staircase.
    values = [line.value, *(trial.value for trial in good)]
    return len(set(values)) < len(values)
