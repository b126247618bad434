"""Lemaréchal's search for a step that meets the Wolfe conditions."""

import math

from attrs import define, frozen

from modulopt import _arguments
from modulopt.linesearch.base import SUFFICIENT_DECREASE, Line, LineSearch, Trial, Verdict
from modulopt.linesearch.interpolation import cubic_step, power_step

_LEAST_MARGIN, _MOST_MARGIN = 0.01, 0.3
_LEAST_GROWTH, _MOST_GROWTH = 1.01, 10


@define
class Mlis3State:
    previous: Trial
    left: float = 0.0
    right: float = math.inf
    margin: float = _LEAST_MARGIN


@frozen(kw_only=True)
class Mlis3(LineSearch):
    """M1QN3's line search: bracketing and safeguarded cubic interpolation.

    It accepts t when φ(t) − φ(0) ≤ 10⁻⁴ t φ'(0) and φ'(t) > `curvature` φ'(0). After a failed
    simulation it retreats to a tenth of the bracket.

    Parameters
    ----------
    curvature : float
        Between 1e-4 and 1. Inria's manual has 0.9, and the Fortran 3.3 has 0.99.
    correct_pairs : bool
        Have the solver correct each pair with the values of f and with the pair before. This
        is not in the original, and saves simulations.
    power_law : bool
        Retreat from a step that raised f steeply by fitting a power of t, not a cubic. This too
        is not in the original.

    Examples
    --------
    >>> search, line = mo.Mlis3(), mo.Line(value=1.0, slope=-8.0)  # φ(t) = (1 − 4t)²
    >>> search.judge(line, search.start(line), mo.Trial(step=1.0, value=9.0, slope=24.0))
    0.25
    """

    curvature: float = _arguments.real(0.9, SUFFICIENT_DECREASE, 1)
    correct_pairs: bool = _arguments.flag(False)
    power_law: bool = _arguments.flag(False)

    def start(self, line: Line) -> Mlis3State:
        return Mlis3State(line.origin)

    def first_step(self, line: Line) -> float:
        step = line.step if line.step > line.min_step else line.min_step
        # A step whose decrease would be lost in the rounding of f cannot be judged.
        while (
            line.value + step * line.slope == line.value + 0.9 * step * line.slope
            and step < line.max_step
        ):
            step *= 2
        return step if step < line.max_step else line.max_step

    def judge(self, line: Line, state: Mlis3State, trial: Trial) -> float | Verdict:
        if not line.decreases(trial):
            state.right = trial.step
        elif trial.slope > self.curvature * line.slope:
            return Verdict.ACCEPT
        else:
            state.left = trial.step
        previous, state.previous = state.previous, trial

        if state.right == math.inf:
            if trial.step >= line.max_step:
                return Verdict.STEP_TOO_LARGE
            step = _extrapolate(previous, trial)
            if self.correct_pairs and step == _LEAST_GROWTH * trial.step:
                step = max(step, _by_slopes_alone(previous, trial))
            return min(step, line.max_step)
        width = state.right - state.left
        if trial.failed or previous.failed:
            step = state.left + 0.1 * width
        elif self.power_law and not state.left and (fitted := power_step(line.origin, trial)):
            step = min(max(fitted, 1e-3 * trial.step), 0.9 * trial.step)
        else:
            step = _interpolate(state, previous, trial)
        if width < line.min_step or not state.left < step < state.right:
            return Verdict.BRACKET_COLLAPSED
        return step


def _clipped_cubic(previous: Trial, trial: Trial, low: float, high: float) -> float:
    step = cubic_step(previous, trial)
    if step is None:
        return high if trial.slope < 0 else low
    return min(max(step, low), high)


def _extrapolate(previous: Trial, trial: Trial) -> float:
    return _clipped_cubic(previous, trial, _LEAST_GROWTH * trial.step, _MOST_GROWTH * trial.step)


def _by_slopes_alone(previous: Trial, trial: Trial) -> float:
    """The secant step, if f fell by under half of what the flatter slope predicts; or else 0.

    g is then probably too large by a factor, and the cubic would only creep.
    """
    width = trial.step - previous.step
    if previous.value - trial.value >= -max(previous.slope, trial.slope) * width / 2:
        return 0.0
    rise = trial.slope - previous.slope
    secant = trial.step - trial.slope * width / rise if rise > 0 else math.inf
    return min(secant, _MOST_GROWTH * trial.step)


def _interpolate(state: Mlis3State, previous: Trial, trial: Trial) -> float:
    """The cubic step, kept off the bracket's ends by a margin that grows while it is needed."""
    gap = state.margin * (state.right - state.left)
    low, high = state.left + gap, state.right - gap
    step = _clipped_cubic(previous, trial, low, high)
    if low < step < high:
        state.margin = max(_LEAST_MARGIN, state.margin / 5)
    else:
        state.margin = min(5 * state.margin, _MOST_MARGIN)
    return step
