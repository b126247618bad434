"""Minimisers of the polynomials through two trials. Each is None where there is none."""

import math

from modulopt.linesearch.base import Trial


def _finite(step: float) -> float | None:
    return step if math.isfinite(step) else None


def cubic_step(a: Trial, b: Trial) -> float | None:
    """The local minimiser of the cubic that has the values and slopes of both trials."""
    width = b.step - a.step
    if width == 0:
        return None
    theta = 3 * (a.value - b.value) / width + a.slope + b.slope
    scale = max(abs(theta), abs(a.slope), abs(b.slope))  # keeps the squares in range
    if not 0 < scale < math.inf:
        return None
    theta, slope_a, slope_b = theta / scale, a.slope / scale, b.slope / scale
    discriminant = theta * theta - slope_a * slope_b
    if not discriminant >= 0:
        return None
    gamma = math.copysign(math.sqrt(discriminant), width)
    # Two forms of one root of the cubic's derivative: take the one that does not cancel.
    if (theta + slope_a) * gamma < 0:
        top, bottom = slope_a, theta + slope_a - gamma
    else:
        top, bottom = theta + slope_a + gamma, 2 * theta + slope_a + slope_b
    return _finite(a.step + width * top / bottom) if bottom else None


def quadratic_step(a: Trial, b: Trial) -> float | None:
    """The vertex of the parabola that has both values and the slope of `a`."""
    width = b.step - a.step
    bend = (b.value - a.value) / width - a.slope if width else 0.0
    return _finite(a.step - width * (a.slope / bend) / 2) if bend else None


def secant_step(a: Trial, b: Trial) -> float | None:
    """The zero of the straight line through both slopes."""
    change = b.slope - a.slope
    return _finite(b.step + (a.step - b.step) * (b.slope / change)) if change else None


def power_step(origin: Trial, trial: Trial) -> float | None:
    """The minimiser of φ(0) + t φ'(0) + c tᵖ fitted to a trial above φ(0), if that gives p > 2.

    Far up a steep wall, a cubic never retreats to less than about a third of the step.
    """
    drop = -origin.slope * trial.step
    excess = trial.value - origin.value + drop
    power = trial.step * (trial.slope - origin.slope) / excess if excess > drop else 0.0
    if not 2 < power < math.inf:
        return None
    return trial.step * math.pow(drop / excess / power, 1 / (power - 1))
