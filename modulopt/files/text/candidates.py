"""The ways to read a text that is no namelist.

A line is a label, or numbers, or a label and then numbers. A labelled line may be a title, a comma
may mark the decimals, and a first column may be an index. Every reading is tried, and exactly one
must fit.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice, product
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.files.text import tables
from modulopt.files.text.headings import Survey, labels, unlabelled
from modulopt.files.text.lines import Block, decoded, line_at, lines, starting, without_comments
from modulopt.files.text.names import Names
from modulopt.files.text.numerals import COMMA_STYLES, PLAIN, Table
from modulopt.files.text.tables import Reading

_EMPTY = "it is empty, and holds no number"
_MANTISSA = re.compile(r" *+[+-]?\d?\.\d++[edq]?[+-]\d++", re.I)


class Candidate(NamedTuple):
    reading: Reading
    widths: Vector  # of its lines
    first_label: int  # the number of the first line, if that has a label; or else 0


class _Way(NamedTuple):
    how: str
    first_label: int
    source: Callable[[], Iterable[Block]]


class Text:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.survey = Survey(lines(self._blocks()), lambda number: line_at(decoded(data), number))

    def _blocks(self, first: int = 1) -> Iterator[Block]:
        return starting(without_comments(decoded(self._data)), first)

    def only_reading(self, size: int | None) -> Candidate:
        survey = self.survey
        candidates = self._candidates(size)
        fitting = [one for one in candidates if size in (None, one.reading.values.size)]
        if survey.rival and (fitting[0].reading.values.size if fitting else size) == 1:
            raise ValueError(
                f"it is ambiguous: line {survey.rival[0]}, {survey.rival[1]!r:.60}, has a number "
                "too. Leave only the value, or put # before the other lines"
            )
        if not fitting:
            sizes = dict.fromkeys(str(one.reading.values.size) for one in candidates)
            titled = survey.body and survey.title
            note = f" (what comes before line {survey.body} is taken as a title)" if titled else ""
            raise ValueError(f"it holds {' or '.join(sizes)} numbers, and should hold {size}{note}")
        for other in fitting[1:]:
            _require_same(fitting[0].reading, other.reading)
        return fitting[0]

    def _ways(self, size: int | None) -> Iterator[_Way]:
        if body := self.survey.body:
            yield _Way("", 0, partial(self._blocks, body))
            if _has_touching_index(self._blocks(body)):
                how = " after an index that touches them"
                yield _Way(how, 0, lambda: _untouched(self._blocks(body)))
        for first in self.survey.starts(size):
            source = partial(unlabelled, self._blocks, first, self.survey.subscripted)
            yield _Way(f", from line {first} on", first, source)

    def _candidates(self, size: int | None) -> list[Candidate]:
        ways = list(self._ways(size))
        styles = (PLAIN, *COMMA_STYLES) if b"," in self._data else (PLAIN,)
        candidates: list[Candidate] = []
        errors = []
        for way, style in product(ways, styles):
            try:
                table = _complete(style.table(way.source()), self.survey.columns)
            except ValueError as error:
                errors.append(error)
                continue
            readings = tables.readings(table, style.name + way.how, size, self.survey.indexed)
            candidates += (Candidate(one, table.widths, way.first_label) for one in readings)
        if candidates:
            return candidates
        cause = "it holds no number that can be told from a label or an index"
        if ways:
            cause = "its indices are out of order, or some have no value"
        raise errors[0] if errors else ValueError(cause if ways or self.survey.title else _EMPTY)

    def names(self, candidate: Candidate) -> Names | None:
        """From the labels of its lines, or else from the heading above them."""
        reading, widths, first = candidate
        heading = self.survey.column_names(first or self.survey.body, reading.columns, widths.size)
        if not first:
            return heading
        counts = [reading.columns] * widths.size if reading.columns else widths.tolist()
        found = list(labels(self._blocks(first)))
        if len(found) != len(counts) or sum(counts) != reading.values.size:
            return None
        if self.survey.subscripted and "," not in found[0]:  # in order, and so not worth keeping
            return Names([re.split(r" *[(\[]", found[0])[0]], [reading.values.size])
        is_table = len(set(found)) == 1 and heading is not None  # whose rows have one label
        return heading if is_table else Names(found, counts)


def _require_same(one: Reading, other: Reading) -> None:
    if not np.array_equal(one.values, other.values, equal_nan=True):
        differ_in_size = one.values.size != other.values.size
        cure = "Give --size" if differ_in_size else "Write one plain number a line"
        raise ValueError(
            f"it is ambiguous: it holds {one.values.size} numbers {one.how}, and "
            f"{other.values.size} {other.how}. {cure}"
        )


def _complete(table: Table, columns: int) -> Table:
    if not table.values.size:
        raise ValueError(_EMPTY)
    if table.whole[0] and table.widths.min() < columns:
        raise ValueError(f"its heading names {columns} columns, but a row has an empty field")
    return table


def _has_touching_index(blocks: Iterable[Block]) -> bool:
    """As in "   10.15E+01", which (I4,E13.7) makes of 1 and 1.5."""
    try:
        rests = [block.text for block in islice(_untouched(blocks, 1), 100)]
    except ValueError:
        return False
    # Up to 9, "1.1E+01", "2.2E+01" are likelier to be values that grow.
    touches = (rest[0].isdigit() or (rest[0] == "." and k > 9) for k, rest in enumerate(rests, 1))
    return len(rests) > 1 and any(touches)


def _untouched(blocks: Iterable[Block], together: int = 4096) -> Iterator[Block]:
    """Without that index, so many lines at a time."""
    found, indices = lines(blocks), None
    while batch := list(islice(found, together)):
        indices, rests = indices or map(str, count(int(batch[0][1][0] != "0"))), []
        for (number, line), k in zip(batch, indices, strict=False):
            if not (line.startswith(k) and _MANTISSA.fullmatch(line, len(k))):
                raise ValueError(f"line {number} does not begin with its index")
            rests.append(line[len(k) :] + "\n")
        yield Block(batch[0][0], "".join(rests))
