"""Which numbers of a table are the vector: counts and indices may stand among them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.cli.numerals import Table


class Reading(NamedTuple):
    how: str
    values: Vector


def readings(table: Table, how: str, size: int | None, indexed: bool = False) -> Iterator[Reading]:
    """Every way to take the table. `indexed` says that its heading has named an index."""
    values, whole, widths = table
    beside = _beside_indices(table)
    # With the size known, a file that was cut short must not be filled up with its own indices.
    plainly_indexed = beside is not None and widths.size > 2 and not whole.all()
    if not (indexed or (plainly_indexed and size is not None)):
        yield Reading(how, values)
    if beside is not None:
        yield Reading("beside an index", beside)
    elif size is None and _has_labels(table):
        yield Reading(
            "beside a column of whole numbers", values.reshape(widths.size, -1)[:, 1:].ravel()
        )

    if widths.size > 1 and whole[: widths[0]].all():
        rest = table.below(1)
        count = math.prod(values[: widths[0]].tolist())
        if count == rest.values.size and (widths[0] == 1 or not rest.whole.all()):
            yield Reading("after a line that counts them", rest.values)
        if (beside := _beside_indices(rest)) is not None and count == beside.size:
            yield Reading("after a count, beside an index", beside)
    if widths[0] > 1 and whole[0] and values[0] == values.size - 1 and not whole[1:].any():
        yield Reading("after a number that counts them", values[1:])


def _has_labels(table: Table) -> bool:
    """Whether a first column of whole numbers stands beside columns that have none."""
    widths = table.widths
    if widths.size < 3 or widths[0] < 2 or (widths != widths[0]).any():
        return False
    whole = table.whole.reshape(widths.size, -1)
    return bool(whole[:, 0].all() and not whole[:, -1].any())


def _beside_indices(table: Table) -> Vector | None:
    """The other columns, if the first few count through an array from 0 or 1."""
    widths = table.widths
    if widths.size < 2 or widths[0] < 2 or (widths != widths[0]).any():
        return None
    values, whole = (v.reshape(widths.size, -1) for v in (table.values, table.whole))
    found = None
    for k in range(1, min(int(widths[0]), 8)):
        if not whole[:, k - 1].all():
            break
        if _counts_through(values[:, :k]):
            found = k
    return None if found is None else values[:, found:].ravel()


def _counts_through(indices: Matrix) -> bool:
    """Whether the rows are all the indices of an array, in C's order or in Fortran's."""
    shape = indices[-1] - indices[0] + 1
    if indices[0].max() > 1 or shape.min() < 1 or math.prod(shape.tolist()) != len(indices):
        return False
    by_rows, by_columns = np.cumprod([1, *shape[:0:-1]])[::-1], np.cumprod([1, *shape[:-1]])
    offsets, order = indices - indices[0], np.arange(len(indices))
    return any(np.array_equal((offsets * step).sum(1), order) for step in (by_rows, by_columns))
