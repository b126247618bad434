"""A disagreement between f and its slopes that is in proportion with the step shows a wrong g.

Noise in f would not shrink with the step, and curvature would shrink faster.
"""

import math

from modulopt.linesearch.base import Line, Trial

_TRIALS = 3
_WIDTH = 20.0  # the range of steps over which they must agree
_SAME_RATE = 0.1


def disagreement(line: Line, trial: Trial) -> float:
    """e(t): the change in f, less the trapezoid rule's on the two slopes. It is 0 on a parabola."""
    return trial.value - line.value - trial.step * (line.slope + trial.slope) / 2


def slope_error(line: Line, trials: list[Trial], rounding: float) -> float:
    """The error e / t of the slopes, if the trials prove one; or else 0.

    `rounding` is how much the rounding of x might change f.
    """
    if len(trials) < _TRIALS:
        return 0.0
    # Where the simulator rounds x, trials with the same f are one point.
    by_value = {trial.value: trial for trial in trials if not trial.failed}
    seen = sorted(trial for value, trial in by_value.items() if value != line.value)
    rates = [disagreement(line, trial) / trial.step for trial in seen]
    for first, (shortest, rate) in enumerate(zip(seen, rates, strict=True)):
        beyond_a_kink = rate > abs(shortest.slope - line.slope)
        stops_descent = rate > -line.slope / 2
        if not (beyond_a_kink and stops_descent and rate * shortest.step > rounding):
            continue
        for last in range(first + 1, len(seen)):
            if not math.isclose(rates[last], rate, rel_tol=_SAME_RATE):
                break
            if last - first + 1 >= _TRIALS and seen[last].step > _WIDTH * shortest.step:
                return rate
    return 0.0
