"""Numbers in text, as Fortran programs, Windows and spreadsheets write them.

A line is a label, or numbers, or a label and then numbers. Some files can be read in more than one
way: a labelled line may be a title, a comma may mark the decimals, and a first column may be an
index. Every reading is tried, and exactly one must fit.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice

import numpy as np

from modulopt._arrays import Vector
from modulopt.files.text import tables
from modulopt.files.text.headings import Survey, as_lines, is_namelist, unlabelled
from modulopt.files.text.lines import Block, decoded, lines, starting, without_comments
from modulopt.files.text.numerals import COMMA_STYLES, PLAIN, Table
from modulopt.files.text.tables import Reading

_EMPTY = "it is empty, and holds no number"
_MANTISSA = re.compile(r" *+[+-]?\d?\.\d++[edq]?[+-]\d++", re.I)


def parse(data: bytes, size: int | None) -> Vector:
    """The numbers in a file, in reading order. `size` is how many there must be, if it is known."""
    namelist = is_namelist(without_comments(decoded(data)))

    def blocks(first: int = 1) -> Iterator[Block]:
        plain = without_comments(decoded(data))
        return starting(as_lines(plain) if namelist else plain, first)

    survey = Survey(lines(blocks()), namelist)
    readings = _readings(blocks, survey, size, b"," in data)
    fitting = [reading for reading in readings if size in (None, reading.values.size)]
    if survey.rival and (fitting[0].values.size if fitting else size) == 1:
        raise ValueError(
            f"it is ambiguous: line {survey.rival[0]}, {survey.rival[1]!r:.60}, has a number too. "
            "Leave only the value, or put # before the other lines"
        )
    if not fitting:
        found = " or ".join(map(str, dict.fromkeys(reading.values.size for reading in readings)))
        titled = survey.body and survey.title
        note = f" (what comes before line {survey.body} is taken as a title)" if titled else ""
        raise ValueError(f"it holds {found} numbers, and should hold {size}{note}")
    how, numbers = fitting[0]
    for other_how, other in fitting[1:]:
        if not np.array_equal(other, numbers, equal_nan=True):
            cure = "Give --size" if numbers.size != other.size else "Write one plain number a line"
            raise ValueError(
                f"it is ambiguous: it holds {numbers.size} numbers {how}, and {other.size} "
                f"{other_how}. {cure}"
            )
    return numbers


def _readings(
    blocks: Callable[[int], Iterator[Block]], survey: Survey, size: int | None, commas: bool
) -> list[Reading]:
    ways: dict[str, Callable[[], Iterable[Block]]] = {}
    if survey.body:
        ways[""] = partial(blocks, survey.body)
        if _has_touching_index(blocks(survey.body)):
            ways[" after an index that touches them"] = lambda: _untouched(blocks(survey.body))
    for first in survey.starts(size):
        ways[f", from line {first} on"] = partial(unlabelled, blocks, first, survey.subscripted)
    readings, errors = list[Reading](), []
    for how, source in ways.items():
        for style in (PLAIN, *COMMA_STYLES) if commas else (PLAIN,):
            try:
                table = _complete(style.table(source()), survey.columns)
            except ValueError as error:
                errors.append(error)
            else:
                readings += tables.readings(table, style.name + how, size, survey.indexed)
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
