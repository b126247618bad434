"""Move along a direction, and form an accepted trial's pair, with one pass over each vector.

The newest stored pair may be where the new one goes, so each chunk of it is read before the new
one's is written.
"""

import numpy as np

from modulopt._arrays import Vector, in_chunks
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix


def along(x: Vector, t: float, d: Vector, out: Vector | None = None) -> Vector:
    """x + t d, in `out` or a new vector, with no temporary."""
    if t == 1:
        return np.asarray(np.add(x, d, out=out))
    with np.errstate(over="ignore"):
        point: Vector = np.multiply(d, t, out=out)
        point += x
    return point


def take_step(
    x: Vector, t: float, d: Vector, s: Vector, fix: Correction, pairs: LBFGSMatrix
) -> None:
    """x ← x + t d, and `s` ← that step, corrected. `d` is destroyed, and may be `s`."""
    last = pairs.steps[pairs.newest] if fix.of_step else d
    for x_, d_, s_, last_ in in_chunks(x, d, s, last):
        if t != 1:
            d_ *= t
        x_ += d_
        if fix.of_step:
            np.subtract(d_, fix.of_step * last_, out=s_)
        else:
            np.multiply(d_, 1 / fix.curvature_ratio, out=s_)


def take_gradient(g: Vector, new: Vector, y: Vector, fix: Correction, pairs: LBFGSMatrix) -> None:
    """g ← `new`, and `y` ← that change, corrected."""
    last = pairs.changes[pairs.newest] if fix.of_change else g
    for g_, new_, y_, last_ in in_chunks(g, new, y, last):
        if fix.of_change:
            g_ += fix.of_change * last_
        np.subtract(new_, g_, out=y_)
        g_[:] = new_


def amend(s: Vector, y: Vector, fix: Correction, pairs: LBFGSMatrix) -> None:
    """Correct, in place, a pair that is already formed."""
    for v, weight, block in (s, fix.of_step, pairs.steps), (y, fix.of_change, pairs.changes):
        if weight:
            for v_, last_ in in_chunks(v, block[pairs.newest]):
                v_ -= weight * last_
    if fix.curvature_ratio != 1:
        s *= 1 / fix.curvature_ratio
