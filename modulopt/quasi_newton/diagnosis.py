"""Why a line search gave up, read from its trials."""

import math

from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.running.status import SINGLE_PRECISION, Status


def diagnose(line: Line, trials: list[Trial], verdict: Verdict, unresolved: bool) -> Status:
    """The likeliest cause. `unresolved` says that the user's x_resolution ended the search."""
    rejected = [trial for trial in trials if not line.decreases(trial)]
    if not rejected:
        ran_on = verdict in (Verdict.STEP_TOO_LARGE, Verdict.TOO_MANY_TRIALS)
        if ran_on and all(trial.slope < 0 for trial in trials):
            return Status.UNBOUNDED
    elif min(rejected).failed:
        return Status.SIMULATION_FAILED
    if contradicts_slope(line, trials):
        return Status.WRONG_GRADIENT
    if unresolved:
        return Status.X_RESOLUTION
    if _lost_in_noise(line, trials):
        return Status.ROUNDING_FLOOR
    return Status.LINE_SEARCH_FAILED


def contradicts_slope(line: Line, trials: list[Trial]) -> bool:
    """Whether f rises in proportion to t, over a range of steps, while its slope says it falls.

    Noise does not scale with the step, and curvature scales with its square.
    """
    alike: list[tuple[float, float]] = []
    for step, value, slope in sorted(trials):
        rise = (value - line.value) / step
        if not (slope < 0 < rise and alike and math.isclose(rise, alike[0][1], rel_tol=0.1)):
            alike.clear()
        if slope < 0 < rise:
            alike.append((step, rise))
        if len(alike) >= 3 and step > 20 * alike[0][0]:
            return True
    return False


def _lost_in_noise(line: Line, trials: list[Trial]) -> bool:
    """Whether the decrease on offer is too small for f, or the step too small for x, to show."""
    good = [trial for trial in trials if not trial.failed]
    reach = min((trial.step for trial in good if trial.slope >= 0), default=line.step)
    if -line.slope * reach <= SINGLE_PRECISION * abs(line.value):
        return True
    # A value repeated at distinct steps is the tread of a staircase.
    values = [line.value, *(trial.value for trial in good)]
    return len(set(values)) < len(values)
