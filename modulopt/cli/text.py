"""Numbers in text, as Fortran programs, Windows and spreadsheets write them.

Some files can be read in more than one way: a comma may part two numbers or mark the decimals, and
a first column may be an index. Every reading is tried, and exactly one must fit.
"""

import codecs
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt._capacity import require_memory

_BYTE_ORDER_MARKS = {  # UTF-32's begins as UTF-16's does, so it comes first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_TYPOGRAPHY = str.maketrans({"−": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_COMMENT = re.compile(r"(^|[\s,;])[#!].*|^\s*(%|//).*")
_MISSING = re.compile(
    r"(^|[\s,;\"])(#(N/A|DIV/0|NUM!|VALUE!|REF!|NAME\?)|(N/?A|null|None)(?=$|[,;\t]))", re.I
)
_LABEL = re.compile(r"[^=:]*[=:](.*)")
_WORD = re.compile(r"[\W_]*[^\W\d_]|[-=_*\s]*[-=][-=_*\s]*$")  # or a rule under a title
_NOT_FINITE = re.compile(r"[\"'\[]*[+-]?(nan[qs]?(\(\w*\))?|inf(inity)?|1\.#\w+)(?!\w)", re.I)
# Fortran drops the letter of an exponent that needs three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{1,3}))?", re.I | re.ASCII
)
_GLUED = re.compile(r"(?<=[\d.])(?=[+-]\d*\.)")  # a full-width field, whose sign touches the last
_REPEAT = re.compile(r"([1-9]\d{0,17})\*(.+)")


class _Line(NamedTuple):
    number: int
    text: str


class _Style(NamedTuple):
    """A way of writing numbers."""

    name: str
    decimal: str
    thousands: str

    def fields(self, text: str) -> list[str]:
        """The fields of a line, with a decimal point and no grouping."""
        if self.thousands:
            grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}([{self.thousands}]\d{{3}})+(?!\d)"
            text = re.sub(grouped, lambda number: re.sub(r"\D", "", number[0]), text)
        if self.decimal == ",":
            text = text.replace('","', '";"').translate(str.maketrans(",.", ".?"))
        elif "," in text and (self.thousands or re.search(r';|(^|[\s,])"[^",]+,[^"]*"', text)):
            text = re.sub(r"(?<=\d),(?=\d)", "?", text)
        cells = re.split(r"\s*[,;]\s*|\s+", text.strip("[] ").rstrip(",; \t"))
        return [cell.strip("\"'") for cell in cells]


_PLAIN = _Style("as they stand", ".", "")
_COMMA_STYLES = (
    _Style("with decimal commas", ",", ".'\u00a0\u202f"),
    _Style("with commas between thousands", ".", ","),
)


class _Reading(NamedTuple):
    how: str
    rows: list[list[tuple[int, float]]]  # each value with its repeat count
    start: int = 1  # the line where they begin

    @property
    def size(self) -> int:
        return sum(count for row in self.rows for count, _ in row)

    def vector(self) -> Vector:
        require_memory(8 * self.size, f"{self.size} numbers", "check the repeat counts")
        counts, values = zip(*(item for row in self.rows for item in row), strict=True)
        return np.repeat(values, counts)


def parse(data: bytes, size: int | None) -> Vector:
    """The numbers in a file, in reading order. `size` is how many there must be, if it is known."""
    with suppress(ValueError):  # a large file is nearly always plain, and this is far quicker
        if not data.translate(None, b"0123456789+-.eEdD \t\r\n"):
            numbers = np.array(data.translate(bytes.maketrans(b"dD", b"ee")).split(), float)
            if numbers.size == size:
                return numbers

    readings = _readings(_decode(data))
    fitting = [reading for reading in readings if size in (None, reading.size)]
    if not fitting:
        found = " or ".join(map(str, dict.fromkeys(reading.size for reading in readings)))
        start = readings[0].start
        titles = f" (what comes before line {start} is taken as a title)" if start > 1 else ""
        raise ValueError(f"it holds {found} numbers, and should hold {size}{titles}")
    first, numbers = fitting[0], fitting[0].vector()
    for other in fitting[1:]:
        if not np.array_equal(other.vector(), numbers, equal_nan=True):
            cure = "Give --size" if first.size != other.size else "Write one plain number a line"
            raise ValueError(
                f"it is ambiguous: it holds {first.size} numbers {first.how}, and {other.size} "
                f"{other.how}. {cure}"
            )
    return numbers


def _decode(data: bytes) -> str:
    encoding = next((e for marks, e in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # numbers are the same in every code page
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise ValueError("it is not text. For raw binary numbers, give init their --format")
    return text.translate(_TYPOGRAPHY)


def _lines(text: str) -> Iterator[_Line]:
    """The lines that hold more than a comment."""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if missing := _MISSING.search(line.rstrip()):
            raise ValueError(f"line {number} has {missing[2]}, where a value is missing")
        line = _COMMENT.sub("", line).strip()
        if line.strip(',;"[] \t'):
            yield _Line(number, line)


def _bodies(text: str) -> Iterator[tuple[str, list[_Line]]]:
    """The lines under the titles. In "g = 1 2", the last title may carry the first numbers."""
    lines = list(_lines(text))
    is_title = (_WORD.match(line.text) and not _NOT_FINITE.match(line.text) for line in lines)
    start = next((k for k, title in enumerate(is_title) if not title), len(lines))
    body = lines[start:]
    if body:
        yield "", body
    if start and (labelled := _LABEL.match(lines[start - 1].text)):
        rest = labelled[1].strip()
        if rest and (not body or len(_PLAIN.fields(rest)) > 1):
            line = _Line(lines[start - 1].number, rest)
            yield f", from line {line.number} on", [line, *body]


def _readings(text: str) -> list[_Reading]:
    readings, errors = [], []
    for extent, body in _bodies(text):
        commas = any("," in line.text for line in body)
        for style in (_PLAIN, *_COMMA_STYLES) if commas else (_PLAIN,):
            try:
                rows = [_row(line, style) for line in body]
            except ValueError as error:
                errors.append(error)
                continue
            readings.append(whole := _Reading(style.name + extent, rows, body[0].number))
            if body[0].text == str(whole.size - 1) != "0":
                readings.append(_Reading("after a line that counts them", rows[1:]))
            if _is_indexed(body, rows):
                readings.append(_Reading("beside an index", [row[1:] for row in rows]))
    if not readings:
        raise errors[0] if errors else ValueError("it holds no number")
    return readings


def _is_indexed(body: list[_Line], rows: list[list[tuple[int, float]]]) -> bool:
    """Whether there are two columns, the first of whole numbers that count from 0 or 1."""
    first = 0 if rows[0][0][1] == 0 else 1
    return len(rows) > 1 and all(
        len(row) == 2 and re.match(rf'"?{k}"?[\s,;]', line.text)
        for k, (line, row) in enumerate(zip(body, rows, strict=True), first)
    )


def _row(line: _Line, style: _Style) -> list[tuple[int, float]]:
    row = []
    for field in style.fields(line.text):
        repeat = _REPEAT.fullmatch(field)
        for word in [repeat[2]] if repeat else _GLUED.split(field):
            if (value := _number(word)) is None:
                raise ValueError(f"line {line.number}, {line.text!r:.60}, {_fault(field)}")
            row.append((int(repeat[1]) if repeat else 1, value))
    return row


def _number(word: str) -> float | None:
    if match := _NUMBER.fullmatch(word):
        mantissa, exponent, bare_exponent = match.groups()
        if not bare_exponent or "." in mantissa:
            return float(f"{mantissa}e{exponent or bare_exponent or 0}")
    if _NOT_FINITE.fullmatch(word):
        return math.nan if "inf" not in word.lower() else -math.inf if "-" in word else math.inf
    return None


def _fault(field: str) -> str:
    if not field or re.fullmatch(r"\d+\*", field):
        return "has an empty field"
    if "**" in field:
        return "has asterisks, which Fortran writes for a number too wide for its format"
    if "?" in field:
        return "mixes ways of using commas and points"
    return f"has {field!r:.30}, which is not a number"
