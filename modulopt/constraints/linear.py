"""Linear constraints as users write them, and their reading into rows."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector, first_index, real_array
from modulopt._extras import require
from modulopt._subclassing import Subclassable
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.layouts.trees import Fields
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
    """The rows of all the constraints, copied; or None if there is no constraint."""
    named = [(f"constraints[{k}]", each) for k, each in enumerate(listed(constraints))]
    parts = [_read(constraint, name, space.layout) for name, constraint in named]
    limits = [(lower.tolist(), upper.tolist()) for _, lower, upper in parts]
    require_same(space.comm, {"the limits of constraints": str(limits)})
    if not parts:
        return None
    blocks, lowers, uppers = zip(*parts, strict=True)
    if keep_sparse and any(map(_is_sparse, blocks)):
        sparse = require("scipy.sparse", "scipy")
        matrix = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    else:
        matrix = np.vstack([block.toarray() if _is_sparse(block) else block for block in blocks])
    return Rows.of(matrix, np.hstack(lowers), np.hstack(uppers), [side.size for side in lowers])


def read_row(row: Any, name: str, layout: Layout) -> Vector:
    """One row, flat and checked."""
    matrix = _matrix(row, name, layout)
    if matrix.shape[0] != 1:
        raise ValueError(f"{name} must be one row, but has {matrix.shape[0]}")
    return np.array((matrix.toarray() if _is_sparse(matrix) else matrix)[0])


def _read(constraint: Any, name: str, layout: Layout) -> tuple[Any, Vector, Vector]:
    if isinstance(constraint, LinearConstraint):
        given = constraint.A, constraint.lower, constraint.upper
    elif all(hasattr(constraint, attribute) for attribute in ("A", "lb", "ub")):  # SciPy's
        given = constraint.A, constraint.lb, constraint.ub
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint, modulopt's or SciPy's, not {constraint!r:.60}"
        )
    matrix = _matrix(given[0], f"A of {name}", layout)
    lower = _limits(given[1], f"the lower limit of {name}", -np.inf, matrix.shape[0])
    upper = _limits(given[2], f"the upper limit of {name}", np.inf, matrix.shape[0])
    if (row := first_index((lower > upper) | (lower == np.inf) | (upper == -np.inf))) is not None:
        fault = "are crossed" if lower[row] > upper[row] else "leave no finite value"
        raise ValueError(f"the limits of {name} {fault} in row {row}: [{lower[row]}, {upper[row]}]")
    return matrix, lower, upper


def _limits(given: Any, name: str, default: float, count: int) -> Vector:
    if isinstance(given, list | tuple):
        given = [default if limit is None else limit for limit in given]
    limits = real_array(default if given is None else given, name).astype(float).ravel()
    if limits.size not in (1, count):
        raise ValueError(f"{name} has {limits.size} entries, but A has {count} rows")
    if (row := first_index(np.isnan(limits))) is not None:
        raise ValueError(f"{name} is NaN in row {row}; write None or ±inf where there is no limit")
    return np.broadcast_to(limits, count).copy()


def _is_sparse(matrix: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(matrix))


def _matrix(given: Any, name: str, layout: Layout) -> Any:
    if _is_sparse(given):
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
    rows = _dense(given, name, layout)
    if (index := first_index(~np.isfinite(rows))) is not None:
        row, column = divmod(index, layout.size)
        raise ValueError(f"{name} is not finite in row {row}, at {layout.locate(column)}")
    return rows


def _dense(given: Any, name: str, layout: Layout) -> Matrix:
    """What can be read as one row is one."""
    try:
        return _row(given, name, layout)[None]
    except (TypeError, ValueError):
        if (several := _taken_apart(given)) is None:
            raise
    rows = [_row(row, f"row {k} of {name}", layout) for k, row in enumerate(several)]
    return np.reshape(rows, (len(rows), layout.size))


def _taken_apart(given: Any) -> list[Any] | None:
    """The items along the first axis, of a sequence or of each field; None if they are numbers."""
    if isinstance(given, Mapping):
        fields = [_taken_apart(field) or [] for field in given.values()]
        if len({len(items) for items in fields}) != 1 or not fields[0]:
            return None
        return [dict(zip(given, row, strict=True)) for row in zip(*fields, strict=True)]
    if not isinstance(given, list | tuple) and np.ndim(given) < 2:
        return None
    items = getattr(given, "iloc", given)
    rows = [items[k] for k in range(len(given))]
    return None if rows and all(map(np.isscalar, rows)) else rows


def _row(given: Any, name: str, layout: Layout) -> Vector:
    is_flat = type(given) is np.ndarray and given.shape == (layout.size,)
    return _of_field(given, name, Layout(given.shape) if is_flat else layout)


def _of_field(given: Any, name: str, layout: Layout) -> Vector:
    if not isinstance(layout, Fields):
        return layout.flatten(given, name, float)
    parts = layout.some_children(given, name)
    return layout.joined(
        lambda key, field: (
            np.zeros(field.size)
            if parts.get(key) is None
            else _of_field(parts[key], f"{name}[{key!r}]", field)
        )
    )
