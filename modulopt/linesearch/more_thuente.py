"""Moré and Thuente's search for a step that meets the strong Wolfe conditions.

This is the 1983 MINPACK variant that VA35 uses, which differs a little from the later `dcsrch`.
"""

import math
import sys

from attrs import define, frozen

from modulopt import _arguments
from modulopt.linesearch.base import SUFFICIENT_DECREASE, Line, LineSearch, Trial, Verdict
from modulopt.linesearch.interpolation import cubic_step, quadratic_step, secant_step

_SHRINK = 0.66


@define
class MoreThuenteState:
    best: Trial
    other: Trial
    bracketed: bool = False
    tilting: bool = True
    trials: int = 0
    width: float = math.inf  # of the bracket after the last trial, and after the one before
    older_width: float = math.inf


@frozen(kw_only=True)
class MoreThuente(LineSearch):
    """VA35's line search, which can be made as exact as one likes.

    It accepts t when φ(t) − φ(0) ≤ 10⁻⁴ t φ'(0) and |φ'(t)| ≤ `curvature` |φ'(0)|. Unlike the
    original, it backs off from a failed simulation.

    Parameters
    ----------
    curvature : float
        Between 1e-4 and 1. A small value, such as 0.1, trades simulations for iterations.
    max_trials : int
        The most simulations that one search may make.
    correct_pairs : bool
        As for `Mlis3`.

    Examples
    --------
    >>> search, line = mo.MoreThuente(), mo.Line(value=1.0, slope=-8.0)  # φ(t) = (1 − 4t)²
    >>> search.judge(line, search.start(line), mo.Trial(step=1.0, value=9.0, slope=24.0))
    0.25
    """

    curvature: float = _arguments.real(0.9, SUFFICIENT_DECREASE, 1)
    max_trials: int = _arguments.count(20, 1)
    correct_pairs: bool = _arguments.flag(False)

    def start(self, line: Line) -> MoreThuenteState:
        return MoreThuenteState(line.origin, line.origin)

    def judge(self, line: Line, state: MoreThuenteState, trial: Trial) -> float | Verdict:
        state.trials += 1
        decreases, tilt = line.decreases(trial), SUFFICIENT_DECREASE * line.slope
        if decreases and abs(trial.slope) <= self.curvature * -line.slope:
            return Verdict.ACCEPT
        still_steep = decreases and trial.slope < tilt
        if trial.step >= line.max_step and still_steep:
            return Verdict.STEP_TOO_LARGE
        if trial.step <= line.min_step and not still_steep:
            return Verdict.STEP_TOO_SMALL
        if state.trials >= self.max_trials:
            return Verdict.TOO_MANY_TRIALS

        if decreases and not still_steep:
            state.tilting = False
        if not (state.tilting and not decreases and trial.value <= state.best.value):
            tilt = 0.0
        step = min(max(_advance(state, trial, tilt), line.min_step), line.max_step)
        if state.bracketed:
            low, high = sorted((state.best.step, state.other.step))
            if high - low <= max(sys.float_info.epsilon * high, line.min_step):
                return Verdict.BRACKET_COLLAPSED
            if not low < step < high:
                return Verdict.ROUNDING
        return step


def _tilted(trial: Trial, tilt: float) -> Trial:
    return Trial(trial.step, trial.value - tilt * trial.step, trial.slope - tilt)


def _advance(state: MoreThuenteState, trial: Trial, tilt: float) -> float:
    """Move the ends and choose the next step, both by the function φ(t) − `tilt` t."""
    best, other, new = (_tilted(point, tilt) for point in (state.best, state.other, trial))
    # The farthest that the next trial may go beyond this one.
    end = other.step if state.bracketed else new.step + 4 * (new.step - best.step)
    low, high = sorted((best.step, end))

    step: float | None
    cautious = False
    if new.value > best.value:
        step, cautious = _step_after_rise(best, new), True
        state.other, state.bracketed = trial, True
    elif new.slope * math.copysign(1, best.slope) < 0:
        step = _farthest(new, cubic_step(best, new), secant_step(best, new))
        state.best, state.other, state.bracketed = trial, state.best, True
    elif abs(new.slope) < abs(best.slope):
        step, cautious = _step_when_flatter(best, new, end, state.bracketed), True
        state.best = trial
    else:
        step = cubic_step(new, other) if state.bracketed else end
        state.best = trial

    near, far = state.best.step, state.other.step
    step = (near + far) / 2 if step is None else min(max(step, low), high)
    if state.bracketed:
        if cautious and abs(step - near) > _SHRINK * abs(far - near):
            step = near + _SHRINK * (far - near)
        if abs(far - near) >= _SHRINK * state.older_width:
            step = (near + far) / 2
        state.older_width, state.width = state.width, abs(far - near)
    return step


def _farthest(trial: Trial, *steps: float | None) -> float | None:
    known = [step for step in steps if step is not None]
    return max(known, key=lambda step: abs(step - trial.step), default=None)


def _step_after_rise(best: Trial, new: Trial) -> float:
    cubic, quadratic = cubic_step(best, new), quadratic_step(best, new)
    if cubic is None or quadratic is None:  # as after a failed simulation
        return best.step + 0.1 * (new.step - best.step)
    if abs(cubic - best.step) < abs(quadratic - best.step):
        return cubic
    return (cubic + quadratic) / 2


def _step_when_flatter(best: Trial, new: Trial, end: float, bracketed: bool) -> float:
    cubic, secant = cubic_step(best, new), secant_step(best, new)
    if cubic is None or (cubic - new.step) * (new.step - best.step) <= 0:
        cubic = end
    choose = min if bracketed else max
    return choose(cubic, end if secant is None else secant, key=lambda step: abs(step - new.step))
