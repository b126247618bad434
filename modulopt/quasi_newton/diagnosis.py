"""Why a line search gave up, read from its trials."""

import math
from itertools import pairwise

from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.running.status import SINGLE_PRECISION, Status

_JUMP = 100.0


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
    if not trials or _lost_in_noise(line, trials):
        return Status.ROUNDING_FLOOR
    return Status.LINE_SEARCH_FAILED


def contradicts_slope(line: Line, trials: list[Trial]) -> bool:
    """Whether f changes smoothly over a range of steps, yet does not fall as its slope says.

    Noise does not scale with the step, and curvature would show in the slopes.
    """
    rising: list[tuple[float, float]] = []  # in proportion to t, where g says that f falls
    lagging: list[tuple[float, float]] = []  # by far less than a steady slope says
    for step, value, slope in sorted(trials):
        rate = (value - line.value) / step
        if not (slope < 0 < rate and rising and math.isclose(rate, rising[0][1], rel_tol=0.1)):
            rising.clear()
        if slope < 0 < rate:
            rising.append((step, rate))
        steady = math.isclose(slope, line.slope, rel_tol=0.1)
        lags = steady and slope / 2 < rate != 0 and -slope * step > _noise(line)
        if not (lags and lagging and abs(rate) >= 0.9 * abs(lagging[-1][1])):
            lagging.clear()
        if lags:
            lagging.append((step, rate))
        if any(len(run) >= 3 and step > 20 * run[0][0] for run in (rising, lagging)):
            return True
    return False


def _noise(line: Line) -> float:
    return SINGLE_PRECISION * abs(line.value)


def reach(line: Line, trials: list[Trial]) -> float:
    """Where the slopes put the minimum along the line; infinite if they do not rise."""
    rising = (trial for trial in trials if trial.slope > line.slope)
    nearest = min(
        (trial for trial in trials if trial.slope >= 0), default=max(rising, default=None)
    )
    return math.inf if nearest is None else nearest.step / (1 - nearest.slope / line.slope)


def is_coarse(line: Line, trials: list[Trial]) -> bool:
    """Whether f stood still over a step that double precision would have shown."""
    least = 1e-12 * abs(line.value)
    return any(value == line.value and -line.slope * t > least for t, value, _ in trials)


def surprise(line: Line, trial: Trial) -> float:
    """The part of the change in f that the two slopes do not explain: 0 on a parabola."""
    step, value, slope = trial
    return abs(value - line.value - step * (line.slope + slope) / 2)


def jumps(line: Line, trials: list[Trial]) -> list[tuple[float, float]]:
    """Each step and change in f from its neighbour that is far more than the slopes allow."""
    found = []
    for near, far in pairwise([line.origin, *sorted(t for t in trials if not t.failed)]):
        steepest = max(-line.slope, abs(near.slope), abs(far.slope))
        if abs(change := far.value - near.value) > _JUMP * (far.step - near.step) * steepest:
            found.append((far.step, change))
    return found


def is_futile(line: Line, trials: list[Trial], step: float) -> bool:
    """Whether the trials show that f could not resolve what `step` has to offer."""
    offer, last = -line.slope * step, trials[-1]
    if last.slope and not last.failed:
        earlier = ((point.value, point.slope) for point in (line.origin, *trials[:-1]))
        if (last.value, last.slope) in earlier:
            return True  # the simulator rounds x
    # Near f = 0 noise has no relation to |f|. Unlike a cliff, it jumps often and both ways.
    changes = [change for _, change in jumps(line, trials)]
    if len(changes) > 2 and min(changes) < -offer and offer < max(changes):
        return True
    if last.failed or line.decreases(last) or offer > _noise(line):
        return False
    if last.value == line.value and -line.slope * last.step <= _noise(line):
        return True
    # What the slopes do not explain shrinks with the step if f is smooth or g wrong, and not if
    # it is noise.
    gaps = sorted((trial.step, surprise(line, trial)) for trial in trials if trial.value < math.inf)
    return any(
        offer <= near <= _noise(line) and near / short > 2 * far / long
        for (short, near), (long, far) in pairwise(gaps)
    )


def _lost_in_noise(line: Line, trials: list[Trial]) -> bool:
    """Whether the decrease on offer is too small for f, or the step too small for x, to show."""
    good = [trial for trial in trials if not trial.failed]
    turn = min((trial.step for trial in good if trial.slope >= 0), default=line.step)
    if -line.slope * min(turn, reach(line, good)) <= _noise(line):
        return True
    # A value repeated at distinct steps is the tread of a staircase.
    values = [line.value, *(trial.value for trial in good)]
    return len(set(values)) < len(values)
