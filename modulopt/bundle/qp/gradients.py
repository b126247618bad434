"""The master problem of a sum, by accelerated projected gradients on its dual.

An interior-point method starts cold, and its factor fills in when many cuts share their variables.
These iterations start from the last weights, and each costs two products with the cuts. They are
slow to reach a high accuracy, which the next trial seldom needs.

Each term is taken relative to its best cut, so that what its cuts have in common does not shorten
its step. The acceleration is Beck and Teboulle's (2009), restarted when it leads uphill.
"""

import math

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.bundle.qp.master import Master

_BETWEEN_TESTS = 5


def by_gradients(master: Master, start: Vector, gap: float, iterations: int) -> tuple[Vector, bool]:
    """The weights, and whether their duality gap is within `gap` of the predicted decrease."""
    simplices = _Simplices(master.owners)
    best_of_own = master.best[master.owners]
    differences = master.rows - master.rows[best_of_own]
    transposed = differences.T.tocsr()
    gaps = master.errors - master.errors[best_of_own]
    common = master.vertex() @ master.rows
    curvatures = simplices.largest(differences.power(2).sum(axis=1))
    curvatures[curvatures == 0] = 1.0

    alpha = master.normalised(start)
    slope = common + transposed @ alpha
    ahead, slope_ahead = alpha, slope
    momentum = 1.0
    for k in range(iterations):
        if k % _BETWEEN_TESTS == 0 and _is_solved(master, alpha, gap):
            return alpha, True
        gradient = gaps - differences @ master.step(slope_ahead)
        new = simplices.project(ahead - gradient / curvatures)
        new_slope = common + transposed @ new
        move = new - ahead
        turn = new_slope - slope_ahead
        if not turn @ turn <= move @ (curvatures * move):  # terms that share variables add up
            curvatures *= 2
            continue
        if (curvatures * move) @ (new - alpha) < 0:
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        share = (momentum - 1) / following
        ahead, slope_ahead = new + share * (new - alpha), new_slope + share * (new_slope - slope)
        alpha, slope, momentum = master.normalised(new), new_slope, following
    return alpha, False


def _is_solved(master: Master, alpha: Vector, gap: float) -> bool:
    step = master.step(alpha @ master.rows)
    heights = master.rows @ step - master.errors
    predicted = -float(alpha @ heights + step @ step / 2)
    return master.total(master.excesses(alpha, heights)) <= gap * abs(predicted)


class _Simplices:
    """The cuts, laid out with a row for each term."""

    def __init__(self, owners: Vector) -> None:
        order = np.argsort(owners, kind="stable")
        counts = np.bincount(owners)
        columns = np.empty_like(order)
        columns[order] = np.arange(order.size) - (counts.cumsum() - counts)[owners[order]]
        self._owners = owners
        self._places = owners, columns
        self._shape = counts.size, int(counts.max())

    def _table(self, v: Vector) -> Matrix:
        table = np.full(self._shape, -np.inf)
        table[self._places] = v
        return table

    def largest(self, v: Vector) -> Vector:
        """For each cut, the largest entry of its term."""
        return np.asarray(self._table(v).max(axis=1)[self._owners])

    def project(self, v: Vector) -> Vector:
        """The nearest weights: v less a level for each term, and clipped at 0."""
        falling = np.sort(self._table(v), axis=1)[:, ::-1]
        levels = (falling.cumsum(axis=1) - 1) / np.arange(1, self._shape[1] + 1)
        return np.asarray(np.maximum(v - levels.max(axis=1)[self._owners], 0))
