"""The master problem of a sum, by PIQP's interior-point method.

Each term is taken relative to its cut of least error. That cut becomes the bound rₖ ≥ 0, a term
with no other cut drops out, and what the cuts of a term have in common cancels before the solve.
"""

from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.bundle.qp.master import Master, MasterRows

_FAR = 1e9  # errors and bounds beyond this cannot matter, in a problem scaled to about 1
_GAP = 1e-5  # a rougher solve is no faster in the end, as the last steps then need more masters
_OVERLOOKED = 0.1  # of the predicted decrease: what the cuts that were left out may take from it


def by_interior_point(master: Master, likely: Vector) -> Vector | None:
    """The weights, or None if PIQP has none to offer.

    It takes the `likely` cuts first, and then those that their solution violates, if that matters.
    """
    gaps = master.errors - master.errors[master.best][master.owners]
    taken = likely.copy()
    while (alpha := _weights(master, np.where(taken, gaps, np.inf))) is not None:
        heights = master.heights(alpha)
        excesses = np.where(taken, 0.0, master.excesses(alpha, heights))
        if not master.total(excesses) > _OVERLOOKED * abs(alpha @ heights):
            break
        taken |= excesses > 0
    return alpha


def _weights(master: Master, gaps: Vector) -> Vector | None:
    """`gaps` are the errors, over that of each term's best cut."""
    rows = master.rows
    alpha = master.vertex()
    others = np.flatnonzero((alpha == 0) & (gaps < _FAR))
    if not others.size:
        return alpha
    terms, places = np.unique(master.owners[others], return_inverse=True)
    differences = rows[others] - rows[master.best[master.owners[others]]]
    found = _solve(master, alpha @ rows, differences, gaps[others], places)
    if found is None:
        return None
    alpha[others] = np.maximum(found[0], 1e-300)
    alpha[master.best[terms]] = np.maximum(found[1], 1e-300)
    return master.normalised(alpha)


def _solve(
    master: Master, slope: Vector, rows: Any, gaps: Vector, terms: Vector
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
        **_all_rows(sparse.hstack([rows, picks]), gaps, master.constraints),
        x_l=np.append(_near(master.lower), np.zeros(count)),
        x_u=np.append(_near(master.upper), np.full(count, np.inf)),
    )
    # The problem has a solution, so any other status comes from rounding, and gives no weights.
    usable = solver.solve() in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
    found = np.array(solver.result.z_u[: gaps.size]), np.array(solver.result.z_bl[n:])
    return found if usable and all(np.isfinite(part).all() for part in found) else None


def _near(limits: Vector) -> Vector:
    return np.where(abs(limits) < _FAR, limits, np.copysign(np.inf, limits))


def _all_rows(of_cuts: Any, gaps: Vector, constraints: MasterRows | None) -> dict[str, Any]:
    """PIQP's arguments for the cuts, and then the constraints."""
    sparse = require("scipy.sparse", "sums")
    if constraints is None:
        return {"G": sparse.csc_matrix(of_cuts), "h_u": gaps}
    matrix = constraints.matrix.copy()
    matrix.resize(matrix.shape[0], of_cuts.shape[1])
    lower = _near(constraints.lower)
    upper = _near(constraints.upper)
    equations = np.flatnonzero(lower == upper)
    others = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    return {
        "A": sparse.csc_matrix(matrix[equations]),
        "b": upper[equations],
        "G": sparse.csc_matrix(sparse.vstack([of_cuts, matrix[others]])),
        "h_l": np.append(np.full(gaps.size, -np.inf), lower[others]),
        "h_u": np.append(gaps, upper[others]),
    }
