"""Numbers in text, as Fortran programs, Windows and spreadsheets write them.

A namelist has a grammar. In any other text, a line is a label, or numbers, or a label and then
numbers. Some files can be read in more than one way: a labelled line may be a title, a comma may
mark the decimals, and a first column may be an index. Every reading is tried, and exactly one must
fit.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice
from typing import TypeAlias

import numpy as np

from modulopt._arrays import Vector
from modulopt.files.text import tables
from modulopt.files.text.headings import Survey, labels, unlabelled
from modulopt.files.text.lines import Block, decoded, line_at, lines, starting, without_comments
from modulopt.files.text.messages import refuse_message
from modulopt.files.text.namelist import reading as namelist
from modulopt.files.text.names import Names, matched
from modulopt.files.text.numerals import COMMA_STYLES, PLAIN, Table
from modulopt.files.text.tables import Reading

Naming: TypeAlias = Callable[[], Names | None]  # it costs a pass, which most files are spared
_EMPTY = "it is empty, and holds no number"
_MANTISSA = re.compile(r" *+[+-]?\d?\.\d++[edq]?[+-]\d++", re.I)


def parse(data: bytes, size: int | None, wanted: Names | None = None) -> Vector:
    """The numbers in a file. `size` is how many there must be, if it is known.

    They are in reading order, unless the file has names, and x0's are `wanted`.
    """
    numbers, naming = _numbers(data, size, wanted)
    if wanted is not None and (names := naming()) is not None:
        numbers = matched(numbers, names, wanted)
    return _of_size(numbers, size)


def parse_named(data: bytes, size: int | None) -> tuple[Vector, Names | None]:
    """The numbers in reading order, and any names that they have."""
    numbers, naming = _numbers(data, size, None)
    return _of_size(numbers, size), naming()


def _of_size(numbers: Vector, size: int | None) -> Vector:
    if size not in (None, numbers.size):
        raise ValueError(f"it holds {numbers.size} numbers, and should hold {size}")
    return numbers


def _numbers(data: bytes, size: int | None, wanted: Names | None) -> tuple[Vector, Naming]:
    if (found := namelist.entries(data)) is not None:
        return _of_namelist(found, size, wanted)
    return _of_lines(data, size, wanted)


def _of_namelist(
    found: list[namelist.Entry], size: int | None, wanted: Names | None
) -> tuple[Vector, Naming]:
    known = {} if wanted is None else {name.casefold() for name in wanted.places()}
    if size is not None and size > 1 and not any(entry.name in known for entry in found):
        # Integers before the numbers are counts, as in "n = 2, g = 1.5, 2.5", if they are too many.
        surplus = sum(entry.numbers.size for entry in found) - size
        if 0 < surplus < len(found) and all(
            e.are_whole and e.numbers.size == 1 for e in found[:surplus]
        ):
            found = found[surplus:]
    numbers, names = namelist.joined(found)
    return numbers, lambda: names


def _of_lines(data: bytes, size: int | None, wanted: Names | None) -> tuple[Vector, Naming]:
    def blocks(first: int = 1) -> Iterator[Block]:
        return starting(without_comments(decoded(data)), first)

    survey = Survey(lines(blocks()), lambda number: line_at(decoded(data), number))
    readings = _readings(blocks, survey, size, b"," in data)
    fitting = [one for one in readings if size in (None, one[0].values.size)]
    if survey.rival and (fitting[0][0].values.size if fitting else size) == 1:
        raise ValueError(
            f"it is ambiguous: line {survey.rival[0]}, {survey.rival[1]!r:.60}, has a number too. "
            "Leave only the value, or put # before the other lines"
        )
    if not fitting:
        found = " or ".join(map(str, dict.fromkeys(reading.values.size for reading, _ in readings)))
        titled = survey.body and survey.title
        note = f" (what comes before line {survey.body} is taken as a title)" if titled else ""
        raise ValueError(f"it holds {found} numbers, and should hold {size}{note}")
    (how, numbers, _), naming = fitting[0]
    for (other_how, other, _), _ in fitting[1:]:
        if not np.array_equal(other, numbers, equal_nan=True):
            cure = "Give --size" if numbers.size != other.size else "Write one plain number a line"
            raise ValueError(
                f"it is ambiguous: it holds {numbers.size} numbers {how}, and {other.size} "
                f"{other_how}. {cure}"
            )
    if size == 1 and not survey.body:
        refuse_message(survey.title, [] if wanted is None else wanted.labels)
    return numbers, naming


def _names(
    blocks: Callable[[int], Iterator[Block]],
    survey: Survey,
    first: int,
    widths: Vector,
    reading: Reading,
) -> Names | None:
    """From the labels of the lines from `first` on; or if that is 0, from the heading."""
    if not first:
        return survey.column_names(survey.body, reading.columns, widths.size)
    counts = [reading.columns] * widths.size if reading.columns else widths.tolist()
    found = list(labels(blocks(first)))
    if len(found) != len(counts) or sum(counts) != reading.values.size:
        return None
    if survey.subscripted and "," not in found[0]:  # in order, and so not worth keeping
        return Names([re.split(r" *[(\[]", found[0])[0]], [reading.values.size])
    heading = survey.column_names(first, reading.columns, widths.size)
    is_table = len(set(found)) == 1 and heading is not None  # whose rows have one label
    return heading if is_table else Names(found, counts)


def _readings(
    blocks: Callable[[int], Iterator[Block]], survey: Survey, size: int | None, commas: bool
) -> list[tuple[Reading, Naming]]:
    ways: dict[str, tuple[int, Callable[[], Iterable[Block]]]] = {}  # each with its first label
    if survey.body:
        ways[""] = 0, partial(blocks, survey.body)
        if _has_touching_index(blocks(survey.body)):
            ways[" after an index that touches them"] = 0, lambda: _untouched(blocks(survey.body))
    for first in survey.starts(size):
        ways[f", from line {first} on"] = (
            first,
            partial(unlabelled, blocks, first, survey.subscripted),
        )
    readings: list[tuple[Reading, Naming]] = []
    errors = []
    for how, (first, source) in ways.items():
        for style in (PLAIN, *COMMA_STYLES) if commas else (PLAIN,):
            try:
                table = _complete(style.table(source()), survey.columns)
            except ValueError as error:
                errors.append(error)
            else:
                for one in tables.readings(table, style.name + how, size, survey.indexed):
                    readings.append(
                        (one, partial(_names, blocks, survey, first, table.widths, one))
                    )
    if not readings:
        cause = "it holds no number that can be told from a label or an index"
        if ways:
            cause = "its indices are out of order, or some have no value"
        raise errors[0] if errors else ValueError(cause if ways or survey.title else _EMPTY)
    return readings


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


def looks_like_text(data: bytes) -> bool:
    """Whether a file that is said to be binary begins with lines of numbers."""
    try:
        blocks = list(decoded(data[:4096]))
    except ValueError:
        return False
    text = "".join(block.text for block in blocks)
    found = (
        re.fullmatch(r"[-+\d\s.,;*edq\"]*+", line, re.I) for _, line in islice(lines(blocks), 50)
    )
    return sum(len(match[0]) for match in found if match) > len(text.strip()) / 8 or (
        text.isascii() and "\n" in text and len(text) > 64
    )
