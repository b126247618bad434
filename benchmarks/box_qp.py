"""min g·d + ½ dᵀ (Q + U Uᵀ) d over a box, exactly: for the true optima of bounded inversions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from benchmarks.timing import Array


def factorised(matrix: Any) -> Any:
    """The solver for a sparse, symmetric, positive matrix."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0, options=options).solve


def _woodbury(matrix: Any, U: Array) -> Callable[[Array], Array]:
    solve = factorised(matrix)
    V = solve(U)
    core = np.eye(U.shape[1]) + U.T @ V
    return lambda b: solve(b) - V @ np.linalg.solve(core, V.T @ b)


def box_step(
    Q: Any, U: Array, g: Array, low: Array, high: Array, guess: Array | None
) -> tuple[Array, Array]:
    """d, and the side at which each entry is held: −1, 0 or 1. `guess` is such a side."""
    side = _interior_point(Q, U, g, low, high) if guess is None else guess
    for _ in range(12):
        free, d = side == 0, np.where(side < 0, low, np.where(side > 0, high, 0))
        solve = _woodbury(Q[free][:, free], U[free])
        for _ in range(2):
            d[free] -= solve((g + Q @ d + U @ (U.T @ d))[free])
        pushed = side * (g + Q @ d + U @ (U.T @ d)) < 0
        new = np.where(free, 1 * (d > high) - (d < low), side * pushed)
        if np.array_equal(new, side):
            return d, side
        side = new
    if guess is None:
        raise ArithmeticError("no active set was found")
    return box_step(Q, U, g, low, high, None)


def _reach(v: Array, change: Array) -> float:
    return 1 / max(1.0, float((-change / v).max()) / 0.995)


def _interior_point(Q: Any, U: Array, g: Array, low: Array, high: Array) -> Array:
    """The sides, by Mehrotra's predictor and corrector."""
    eye, lows, highs = sparse.eye(g.size, format="csr"), np.isfinite(low), np.isfinite(high)
    E, b = sparse.vstack([eye[lows], -eye[highs]]).tocsr(), np.r_[low[lows], -high[highs]]
    d, slack, z = np.zeros(g.size), np.maximum(-b, 1), np.full(b.size, abs(g).max())
    for _ in range(80):
        if slack @ z < 1e-13:
            break
        solve = _woodbury(Q + E.T @ sparse.diags(z / slack) @ E, U)
        aim, miss = np.zeros(b.size), E @ d - b - slack
        for _ in range(2):
            dd = solve(E.T @ ((aim - z * miss) / slack) - g - Q @ d - U @ (U.T @ d))
            ds = E @ dd + miss
            dz = (aim - z * ds) / slack - z
            t = min(_reach(slack, ds), _reach(z, dz))
            centring = ((slack + t * ds) @ (z + t * dz) / (slack @ z)) ** 3
            aim = centring * np.mean(slack * z) - ds * dz
        d, slack, z = d + t * dd, slack + t * ds, z + t * dz
    return np.asarray(-np.sign(E.T @ (z > slack * (abs(E) @ Q.diagonal()))), int)
