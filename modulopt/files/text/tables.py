"""Which numbers of a table are the vector: counts and indices may stand among them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.files.text.numerals import Table


class Reading(NamedTuple):
    how: str
    values: Vector
    columns: int = 0  # how many of the last ones it takes, if it is all the rows of a table


def readings(table: Table, how: str, size: int | None, indexed: bool = False) -> Iterator[Reading]:
    """Every way to take the table. `indexed` says that its heading or labels give an index."""
    values, whole, widths = table
    # With the size known, a file that was cut short must not be filled up with its own indices.
    doubtful = size is not None or (widths != widths[0]).any()
    if not (indexed or (doubtful and _is_plainly_indexed(table))):
        yield Reading(how, values, 0 if (widths != widths[0]).any() else int(widths[0]))
    for beside in _beside_indices(table):
        yield Reading("beside an index", beside, beside.size // widths.size)
    if indexed and widths.size == 1 and whole[0] and values.size > 1:
        yield Reading("after an index", values[1:], values.size - 1)
    if size is None and not indexed and _has_labels(table):
        yield Reading("beside a column of whole numbers", _columns(table)[0][:, 1:].ravel())
    if _has_numbered_columns(table):
        yield Reading("below a line that numbers the columns", table.below(1).values)

    if widths.size > 1 and whole[: widths[0]].all():
        rest = table.below(1)
        count = math.prod(values[: widths[0]].tolist())
        if count == rest.values.size and (widths[0] == 1 or not rest.whole.all()):
            yield Reading("after a line that counts them", rest.values)
        for beside in _beside_indices(rest):
            if count == beside.size:
                yield Reading("after a count, beside an index", beside)
    if widths[0] > 1 and whole[0] and values[0] == values.size - 1 and not whole[1:].any():
        yield Reading("after a number that counts them", values[1:])


def _columns(table: Table) -> tuple[Matrix, Matrix]:
    """The values, and which are bare digits; or nothing, unless there are rows and columns."""
    values, whole, widths = table
    if widths.size < 2 or widths[0] < 2 or (widths != widths[0]).any():
        return np.zeros((0, 0)), np.zeros((0, 0), bool)
    return values.reshape(widths.size, -1), whole.reshape(widths.size, -1)


def _has_labels(table: Table) -> bool:
    """Whether a first column of whole numbers stands beside columns that have none."""
    whole = _columns(table)[1]
    return len(whole) > 2 and bool(whole[:, 0].all() and not whole[:, -1].any())


def _has_numbered_columns(table: Table) -> bool:
    values, whole = _columns(table)
    return bool(values.size and whole[0].all() and (values[0] == range(values.shape[1])).all())


def _is_plainly_indexed(table: Table) -> bool:
    """Whether bare digits count the rows or the columns of other numbers. Rows may lack values."""
    values, whole, widths = table
    if widths.size < 3 or widths.max() < 2 or whole.all():
        return False
    starts = np.cumsum(widths, dtype=np.intp) - widths
    by_rows = whole[starts].all() and _counts_through(values[starts, None])
    return bool(by_rows or _has_numbered_columns(table) or _index_columns(table)[1])


def _index_columns(table: Table) -> tuple[list[int], int]:
    """The numbers of first columns that count through an array, and the most in bare digits."""
    values, whole = _columns(table)
    counts = [k for k in range(1, min(values.shape[1], 8)) if _counts_through(values[:, :k])]
    return counts, max((k for k in counts if whole[:, :k].all()), default=0)


def _beside_indices(table: Table) -> Iterator[Vector]:
    counts, bare = _index_columns(table)
    return (_columns(table)[0][:, k:].ravel() for k in counts if k >= bare)


def _counts_through(indices: Matrix) -> bool:
    """Whether the rows are all the indices of an array, from 0 or 1, in C's or Fortran's order."""
    if not (np.isin(indices[0], (0, 1)).all() and np.isfinite(indices[-1]).all()):
        return False
    shape = indices[-1] - indices[0] + 1
    if shape.min() < 1 or math.prod(shape.tolist()) != len(indices):
        return False
    by_rows, by_columns = np.cumprod([1, *shape[:0:-1]])[::-1], np.cumprod([1, *shape[:-1]])
    with np.errstate(all="ignore"):
        return any((np.diff(indices @ step) == 1).all() for step in (by_rows, by_columns))
