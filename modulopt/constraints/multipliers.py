"""Newton's step for the multipliers of a projection: an active-set method on m numbers."""

import numpy as np

from modulopt._arrays import EPSILON, Matrix, Vector

RIDGE = 1e-13  # on a unit diagonal, for rows that are dependent
_ROUNDING = 100 * EPSILON
_BLOCK_PIVOTS = 10  # in which many rows change side at once. Those after them cannot cycle


def newton_step(
    gram: Matrix, values: Vector, multipliers: Vector, lower: Vector, upper: Vector
) -> Vector:
    """The δ that takes the rows from `values` to `values` − `gram` δ, within their limits.

    λ + δ is positive only at an upper limit, and negative only at a lower one.
    """
    units = np.sqrt(gram.diagonal())
    matrix = gram / units / units[:, None] + RIDGE * np.eye(units.size)
    sizes = abs(matrix)
    present = multipliers * units
    above = (values - upper) / units
    below = (values - lower) / units
    is_equation = lower == upper
    violated = np.subtract(above > 0, below < 0, dtype=float)
    side = np.where(is_equation, 1.0, np.where(present != 0, np.sign(present), violated))
    change = np.zeros(units.size)
    for pivots in range(20 + 5 * units.size):
        held = np.flatnonzero(side)
        wanted = np.where(side != 0, 0.0, -present)
        errors = (np.where(side > 0, above, below) - matrix @ wanted)[held]
        wanted[held] = np.linalg.solve(matrix[np.ix_(held, held)], errors)
        wrong = np.flatnonzero((side * (present + wanted) < 0) & ~is_equation)
        if wrong.size:
            shares = (present + change)[wrong] / (change - wanted)[wrong]
            first = max(shares.min(), 0)
            change += first * (wanted - change)
            leaving = wrong if pivots < _BLOCK_PIVOTS else wrong[shares <= first]
            side[leaving] = 0
            change[leaving] = -present[leaving]
            continue
        change = wanted
        fall = matrix @ change
        excess = np.maximum(above - fall, fall - below) - _ROUNDING * (sizes @ abs(change))
        excess[held] = 0
        if not excess.max() > 0:
            break
        entering = excess > 0 if pivots < _BLOCK_PIVOTS else excess == excess.max()
        side[entering] = np.where(above > fall, 1.0, -1.0)[entering]
    return np.where(side != 0, change / units, -multipliers)
