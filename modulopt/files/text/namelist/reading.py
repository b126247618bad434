"""The numbers of a namelist: its variables as they first appear, and each in Fortran's order."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt._capacity import require_memory
from modulopt.files.text.lines import Block, decoded, in_blocks
from modulopt.files.text.namelist.tokens import Assignment, assignments, has_group
from modulopt.files.text.namelist.variables import Values, Variable, assign
from modulopt.files.text.names import Names
from modulopt.files.text.numerals import PLAIN, number_in

_NULL = re.compile(r"\A\s*+[,;]|[,;]\s*+[,;]|\*(?![^\s,;])")
_ITEM = re.compile(r"\s*+(?:([1-9]\d{0,17})\*)?([^\s,;]*+)\s*+[,;]?")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_SHORT = 1000  # characters, below which the way for long lists costs more than it saves


class Entry(NamedTuple):
    name: str
    numbers: Vector
    are_whole: bool


def entries(data: bytes) -> list[Entry] | None:
    """None, unless the file is a namelist. A name that two groups have follows its group's."""
    if (found := _numeric_assignments(data)) is None:
        return None
    groups: dict[str, dict[str, Variable]] = {}
    has_commas = _has_decimal_commas([one.values or "" for one in found])
    for one in found:
        values = _values(one, has_commas)
        try:
            assign(groups.setdefault(one.group, {}), one.designator.split("%"), values)
        except ValueError as error:
            raise ValueError(f"in line {one.line}, {one.designator} {error}") from None
    uses = Counter(name for variables in groups.values() for name in variables)
    return [
        Entry(*leaf)
        for group, variables in groups.items()
        for name, variable in variables.items()
        for leaf in variable.leaves(name if uses[name] == 1 else f"{group}.{name}")
    ]


def _numeric_assignments(data: bytes) -> list[Assignment] | None:
    if b"=" not in data or not (b"&" in data or b"$" in data):
        return None
    text = "".join(block.text for block in decoded(data))
    return [one for one in assignments(text) if one.values is not None] if has_group(text) else None


def without_counts(found: list[Entry], size: int | None) -> list[Entry]:
    """Integers are no part of a vector that follows them whole, as in "n = 2, g = 1.5, 2.5"."""
    is_whole_vector = bool(found) and found[-1].numbers.size == size != 1
    return found[-1:] if is_whole_vector and all(e.are_whole for e in found[:-1]) else found


def joined(found: list[Entry]) -> tuple[Vector, Names]:
    if not found:
        raise ValueError("its namelist holds no number")
    names = Names([entry.name for entry in found], [entry.numbers.size for entry in found])
    return found[0].numbers if len(found) == 1 else np.hstack([e.numbers for e in found]), names


def _has_decimal_commas(lists: list[str]) -> bool:
    """With DECIMAL='COMMA', semicolons part the values."""
    return (
        any(";" in text for text in lists)
        and not any("." in text for text in lists)
        and any(map(_DECIMAL_COMMA.search, lists))
    )


def _values(one: Assignment, has_decimal_commas: bool) -> Values:
    text = one.values or ""
    if has_decimal_commas:
        text = text.replace(",", ".")
    if len(text) > _SHORT and ";" not in text and not _NULL.search(text):
        blocks = in_blocks(text, one.line)
        table = PLAIN.table(Block(number, part.replace(",", " ")) for number, part in blocks)
        values = Values(table.values, np.ones(table.values.size, bool), bool(table.whole.all()))
    else:
        values = _with_nulls(text.rstrip(",; \t\n"), one.line)
    if not values.given.any():
        raise ValueError(f"in line {one.line}, {one.designator} has no value")
    return values


def _with_nulls(text: str, line: int) -> Values:
    items = list(_items(text, line))
    counts = [count for count, _, _ in items]
    if sum(counts) > _SHORT:
        require_memory(9 * sum(counts), f"{sum(counts)} numbers", "check the repeat counts")
    numbers = np.repeat([0.0 if number is None else number for _, _, number in items], counts)
    given = np.repeat([number is not None for _, _, number in items], counts)
    return Values(numbers, given, all(word.lstrip("+-").isdigit() for _, word, _ in items))


def _items(text: str, line: int) -> Iterator[tuple[int, str, float | None]]:
    """Each with its repeat count and its word. A null value is None."""
    for item in _ITEM.finditer(text):
        if not item[0]:
            return
        if (number := number_in(item[2])) is None and item[2]:
            raise ValueError(
                f"the values from line {line} on have {item[2]!r:.30}, which is not a number"
            )
        yield int(item[1] or 1), item[2], number
