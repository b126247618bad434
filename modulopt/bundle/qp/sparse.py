"""The proximal subproblem of a sum, by PIQP's interior-point method:

    min ½ ‖u‖² + Σ rₖ   subject to   rₖ ≥ gⱼ·u − eⱼ for each cut j of term k,   lower ≤ u ≤ upper.

Each term is taken relative to its cut of least error. That cut becomes the bound rₖ ≥ 0, a term
with no other cut drops out, and what the cuts of a term have in common cancels before the solve.
"""

from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require

_FAR = 1e9  # errors and bounds beyond this cannot matter, in a problem scaled to about 1
_GAP = 1e-5  # a rougher solve is no faster in the end, as the last steps then need more masters
_OVERLOOKED = 0.1  # of the predicted decrease: what the cuts that were left out may take from it


def multipliers(
    rows: Any, errors: Vector, owners: Vector, likely: Vector, lower: Vector, upper: Vector
) -> Vector:
    """The weight α of each cut. Those of a term add up to 1, however well the solve went.

    It takes the `likely` cuts first, and then those that their solution violates, if that matters.
    """
    order = np.lexsort((errors, owners))
    least = order[np.flatnonzero(np.diff(owners[order], prepend=-1))]
    gaps, taken = errors - errors[least][owners], likely.copy()
    while True:
        alpha = _weights(rows, np.where(taken, gaps, np.inf), owners, least, lower, upper)
        slope = alpha @ rows
        u = (-slope).clip(lower, upper)
        heights = rows @ u - errors
        excess = np.where(taken, 0.0, heights - np.bincount(owners, alpha * heights)[owners])
        worst = np.zeros(least.size)
        np.maximum.at(worst, owners, excess)
        if not worst.sum() > _OVERLOOKED * abs(alpha @ heights):
            return alpha
        taken |= excess > 0


def _weights(
    rows: Any, gaps: Vector, owners: Vector, least: Vector, lower: Vector, upper: Vector
) -> Vector:
    """`least` has each term's cut of least error, and `gaps` the errors over that."""
    alpha = np.zeros(gaps.size)
    alpha[least] = 1
    if (others := np.flatnonzero((alpha == 0) & (gaps < _FAR))).size:
        terms, places = np.unique(owners[others], return_inverse=True)
        differences = rows[others] - rows[least[owners[others]]]
        found = _solve(alpha @ rows, differences, gaps[others], places, lower, upper)
        if found is not None:
            alpha[others], alpha[least[terms]] = (np.maximum(part, 1e-300) for part in found)
    return np.asarray(alpha / np.bincount(owners, alpha)[owners])


def _solve(
    slope: Vector, rows: Any, gaps: Vector, terms: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, Vector] | None:
    """The multipliers of the rows, and of the bounds rₖ ≥ 0; or None if PIQP has none to offer."""
    piqp, sparse = require("piqp", "sums"), require("scipy.sparse", "sums")
    n, count = slope.size, int(terms.max()) + 1
    picks = sparse.csr_array((-np.ones(terms.size), terms, np.arange(terms.size + 1)))
    hessian = sparse.csc_matrix(sparse.diags_array(np.repeat([1.0, 0.0], [n, count])))
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _GAP
    settings.max_iter = 60
    solver.setup(
        hessian,
        np.append(slope, np.ones(count)),
        G=sparse.csc_matrix(sparse.hstack([rows, picks])),
        h_u=gaps,
        x_l=np.append(np.where(lower > -_FAR, lower, -np.inf), np.zeros(count)),
        x_u=np.append(np.where(upper < _FAR, upper, np.inf), np.full(count, np.inf)),
    )
    # The problem has a solution, so any other status comes from rounding, and gives no weights.
    usable = solver.solve() in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
    found = np.array(solver.result.z_u), np.array(solver.result.z_bl[n:])
    return found if usable and all(np.isfinite(part).all() for part in found) else None
