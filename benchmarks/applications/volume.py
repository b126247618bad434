"""The volume algorithm (Barahona and Anbil, Mathematical Programming 87, 2000), as a minimiser.

It is the usual choice for large Lagrangian duals. Its step aims at a target, and it is told the
best value known, which N1CV2 is not.
"""

import numpy as np

from benchmarks.timing import Array, Function

_MOST_WEIGHT, _LEAST_WEIGHT = 0.1, 1e-5  # of a new subgradient in the mean
_GROWTH, _SHRINKAGE = 1.1, 0.66  # of the step, after a gain downhill, and after many losses
_LOSSES = 20
_PERIOD, _SLOW = 100, 0.01  # the weight halves if so many calls close less of the gap than this


def volume(fun: Function, x0: Array, lower: Array, target: float, goal: float, budget: int) -> None:
    """Call `fun` until f reaches `goal`, or the `budget` is spent."""
    centre = x0
    best, mean = fun(centre)
    earlier = best
    most = _MOST_WEIGHT
    factor = 0.1
    losses = 0
    for call in range(2, budget + 1):
        if best <= goal:
            return
        direction = np.where((centre <= lower) & (mean > 0), 0.0, mean)
        step = factor * (best - target) / (direction @ direction)
        x = np.maximum(centre - step * direction, lower)
        f, g = fun(x)
        change = g - mean
        shortest = -(mean @ change) / (change @ change or 1.0)
        if f < best:
            if g @ direction >= 0:
                factor = min(2.0, _GROWTH * factor)
            centre = x
            best = f
            losses = 0
        else:
            losses += 1
            if losses % _LOSSES == 0:
                factor *= _SHRINKAGE
        mean = mean + np.clip(shortest, most / 10, most) * change
        if call % _PERIOD == 0:
            if earlier - best < _SLOW * (earlier - target):
                most = max(most / 2, _LEAST_WEIGHT)
            earlier = best
