"""Linear constraints as users write them, and their reading into rows."""

from typing import Any

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector, first_index, real_array
from modulopt._extras import require
from modulopt._subclassing import Subclassable
from modulopt.constraints.nonlinear import is_nonlinear
from modulopt.constraints.reading import is_sparse, read_limits, read_matrix
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.parallel.agreement import require_same


@frozen(eq=False)
class LinearConstraint(Subclassable):
    """lower ≤ A x ≤ upper, for a solver's ``constraints``. Equal limits make an equation.

    Parameters
    ----------
    A : array_like, sparse matrix, or a tree of arrays
        One row in the form of x, or a sequence of such rows. A field that a row leaves out counts
        as 0. A matrix with a column for each unknown will do for any x. A row holds plain
        coefficients, whatever the metric, and under MPI it is this rank's slice.
    lower, upper : float or array_like, optional
        One limit for all the rows, or one for each. None or ±inf is no limit.

    Examples
    --------
    >>> total = mo.LinearConstraint([1, 1], lower=2)
    >>> result = mo.M1QN3().minimize(lambda x: (x @ x, 2 * x), [3.0, 0.0], constraints=[total])
    >>> result.x.round(6), result.multipliers[0].round(6)
    (array([1., 1.]), array([-2.]))
    """

    A: Any
    lower: Any = None
    upper: Any = None


def listed(constraints: Any) -> list[Any]:
    """One constraint stands for a list of one."""
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def read_rows(constraints: Any, space: Space, keep_sparse: bool = False) -> Rows | None:
    """The rows of the linear ones among the constraints, copied; or None if there is none."""
    named = [(f"constraints[{k}]", each) for k, each in enumerate(listed(constraints))]
    parts = [
        _read(constraint, name, space.layout)
        for name, constraint in named
        if not is_nonlinear(constraint)
    ]
    limits = [(lower.tolist(), upper.tolist()) for _, lower, upper in parts]
    require_same(space.comm, {"the limits of constraints": str(limits)})
    if not parts:
        return None
    blocks, lowers, uppers = zip(*parts, strict=True)
    if keep_sparse and any(map(is_sparse, blocks)):
        sparse = require("scipy.sparse", "scipy")
        matrix = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    else:
        matrix = np.vstack([block.toarray() if is_sparse(block) else block for block in blocks])
    return Rows.of(matrix, np.hstack(lowers), np.hstack(uppers), [side.size for side in lowers])


def read_row(row: Any, name: str, layout: Layout) -> Vector:
    """One row, flat and checked."""
    matrix = _matrix(row, name, layout)
    if matrix.shape[0] != 1:
        raise ValueError(f"{name} must be one row, but has {matrix.shape[0]}")
    return np.array((matrix.toarray() if is_sparse(matrix) else matrix)[0])


def _read(constraint: Any, name: str, layout: Layout) -> tuple[Any, Vector, Vector]:
    if isinstance(constraint, LinearConstraint):
        given = constraint.A, constraint.lower, constraint.upper
    elif all(hasattr(constraint, attribute) for attribute in ("A", "lb", "ub")):  # SciPy's
        given = constraint.A, constraint.lb, constraint.ub
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint or a NonlinearConstraint, modulopt's or SciPy's, "
            f"not {constraint!r:.60}"
        )
    matrix = _matrix(given[0], f"A of {name}", layout)
    return matrix, *read_limits(given[1], given[2], name, matrix.shape[0])


def _matrix(given: Any, name: str, layout: Layout) -> Any:
    if is_sparse(given):
        matrix = given.reshape(1, -1) if given.ndim == 1 else given
        matrix = require("scipy.sparse", "scipy").csr_array(matrix)
        if matrix.shape[1] != layout.size:
            raise ValueError(
                f"{name} has shape {matrix.shape}, but x has {layout.size} unknowns"
                f"{layout.counting()}"
            )
        if not np.isfinite(real_array(matrix.data, name)).all():
            raise ValueError(f"{name} has an entry that is not finite")
        return matrix.astype(float)
    rows = read_matrix(given, name, layout)
    if (index := first_index(~np.isfinite(rows))) is not None:
        row, column = divmod(index, layout.size)
        raise ValueError(f"{name} is not finite in row {row}, at {layout.locate(column)}")
    return rows
