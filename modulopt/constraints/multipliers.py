"""Newton's step for the multipliers of a projection: an active-set method on m numbers."""

import numpy as np

from modulopt._arrays import EPSILON, Matrix, Vector

RIDGE = 1e-13  # on a unit diagonal, for rows that are dependent
_ROUNDING = 100 * EPSILON


def newton_step(
    gram: Matrix, values: Vector, multipliers: Vector, lower: Vector, upper: Vector
) -> Vector:
    """The δ that takes the rows from `values` to `values` − `gram` δ, within their limits.

    λ + δ is positive only at an upper limit, and negative only at a lower one.
    """
    units = np.sqrt(gram.diagonal())
    matrix = gram / units / units[:, None] + RIDGE * np.eye(units.size)
    present = multipliers * units
    above = (values - upper) / units
    below = (values - lower) / units
    is_equation = lower == upper
    violated = np.subtract(above > 0, below < 0, dtype=float)
    side = np.where(is_equation, 1.0, np.where(present != 0, np.sign(present), violated))
    change = np.zeros(units.size)
    for _ in range(20 + 5 * units.size):
        held = np.flatnonzero(side)
        wanted = np.where(side != 0, 0.0, -present)
        errors = np.where(side > 0, above, below)[held] - matrix[held] @ wanted
        wanted[held] = np.linalg.solve(matrix[np.ix_(held, held)], errors)
        if (wrong := np.flatnonzero((side * (present + wanted) < 0) & ~is_equation)).size:
            shares = (present + change)[wrong] / (change - wanted)[wrong]
            change += max(shares.min(), 0) * (wanted - change)
            leaving = wrong[shares <= max(shares.min(), 0)]
            side[leaving] = 0
            change[leaving] = -present[leaving]
            continue
        change = wanted
        fall = matrix @ change
        excess = np.maximum(above - fall, fall - below) - _ROUNDING * (abs(matrix) @ abs(change))
        excess[held] = 0
        entering = int(excess.argmax())
        if not excess[entering] > 0:
            break
        side[entering] = 1.0 if above[entering] > fall[entering] else -1.0
    return np.where(side != 0, change / units, -multipliers)
