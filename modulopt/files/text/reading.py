"""Numbers in text, as Fortran programs, Windows and spreadsheets write them."""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeAlias

from modulopt._arrays import Vector
from modulopt.files.text.candidates import Text
from modulopt.files.text.lines import decoded, lines
from modulopt.files.text.messages import refuse_message
from modulopt.files.text.namelist import reading as namelist
from modulopt.files.text.names import Names, matched

Naming: TypeAlias = Callable[[], Names | None]  # it costs a pass, which most files are spared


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
    if (entries := namelist.entries(data)) is not None:
        numbers, names = namelist.joined(namelist.without_counts(entries, size))
        return numbers, lambda: names
    text = Text(data)
    candidate = text.only_reading(size)
    if size == 1 and not text.survey.body:
        refuse_message(text.survey.title, [] if wanted is None else wanted.labels)
    return candidate.reading.values, partial(text.names, candidate)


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
