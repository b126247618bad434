"""Lines of numbers, in one of the ways of using commas and points, as a table.

Every pattern here runs in linear time, whatever the line holds.
"""

import math
import re
from array import array
from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt._capacity import require_memory
from modulopt.files.text.lines import Block, lines

NOT_FINITE = re.compile(r"[\"'\[]*+[+-]?(nan[qs]?(\(\w*\))?|inf(inity)?|1\.#\w++)(?!\w)", re.I)
# Fortran drops the letter of an exponent that needs three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?+\d*+|\.\d++))(?:[edq]([+-]?\d++)|([+-]\d{1,3}))?", re.I | re.ASCII
)
_BARE = re.compile(rb"(\.\d*+)(?=[+-]\d{1,3}\s)")
# Fields that fill their width touch: at a sign, or at the end of an exponent.
_AT_SIGN = re.compile(r"(?<=[\d.])(?=[+-]\d*+\.)")
_AT_EXPONENT = re.compile(r"(?<=[edq][+-]\d\d)(?=\d?\.)|(?<=[edq][+-]\d{3})(?=\d\.)", re.I)
_REPEAT = re.compile(r"([1-9]\d{0,17})\*(.+)", re.ASCII)
_SPACES = bytes.maketrans(b"dD,;\t", b"ee   ")


class Table(NamedTuple):
    """The numbers in reading order, which are written as bare digits, and each row's length."""

    values: Vector
    whole: Vector
    widths: Vector

    def below(self, rows: int) -> "Table":
        start = int(self.widths[:rows].sum())
        return Table(self.values[start:], self.whole[start:], self.widths[rows:])


class Style(NamedTuple):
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
        elif "," in text and (self.thousands or re.search(r';|(^|[\s,])"[^",]++,[^"]*+"', text)):
            text = re.sub(r"(?<=\d),(?=\d)", "?", text)
        cells = re.split(r"\s*+[,;]\s*+|\s++", text.strip("[] ").rstrip(",; \t"))
        return [cell.strip("\"'") for cell in cells]

    def table(self, blocks: Iterable[Block]) -> Table:
        """Raises ValueError, naming the line, if the text is not numbers in this style."""
        columns: list[array[Any]] = [array(code) for code in "dbI"]  # which grow in place
        last = 0
        for block in blocks:
            values, whole, widths = (self is PLAIN and _plain(block.text)) or self._by_line(block)
            if block.number == last and next(lines([block]), (0,))[0] == last:
                widths[0] += columns[2].pop()  # the same line goes on
            for column, part in zip(columns, (values, whole, widths), strict=True):
                column.frombytes(part.astype(column.typecode).tobytes())
            if block.text.rpartition("\n")[2].strip(',;"[] \t'):
                last = block.number + block.text.count("\n")
        return Table(*(np.frombuffer(c, kind) for c, kind in zip(columns, "d?I", strict=True)))

    def _by_line(self, block: Block) -> Table:
        rows = [self._row(*line) for line in lines([block])]
        items = np.array([item for row in rows for item in row], "i8, f8, ?")
        widths = [sum(item[0] for item in row) for row in rows]
        require_memory(27 * sum(widths), f"{sum(widths)} numbers", "check the repeat counts")
        values, whole = (items[column].repeat(items["f0"]) for column in ("f1", "f2"))
        return Table(values, whole, np.array(widths, int))

    def _row(self, number: int, line: str) -> list[tuple[int, float, bool]]:
        """Each value, between its repeat count and whether it is bare digits."""
        row = []
        for field in self.fields(line):
            repeat = _REPEAT.fullmatch(field)
            for word in [repeat[2]] if repeat else _parted(field):
                if (value := number_in(word)) is None:
                    raise ValueError(f"line {number}, {line!r:.60}, {_fault(field)}")
                row.append((int(repeat[1]) if repeat else 1, value, not repeat and word.isdigit()))
        return row


PLAIN = Style("as they stand", ".", "")
COMMA_STYLES = (
    Style("with decimal commas", ",", ".'\u00a0\u202f"),
    Style("with commas between thousands", ".", ","),
)


def _plain(text: str) -> Table | None:
    """What large files nearly always are, read without a Python loop. None for anything else."""
    data = text.encode()
    if data.translate(None, b"0123456789+-.eEdD \t\n,;") or (b"," in data and b";" in data):
        return None
    if b"," in data or b";" in data:
        tight = b"\n" + data.translate(bytes.maketrans(b";", b","), b" \t")
        if b",," in tight or b"\n," in tight:
            return None
    data = b" " + data.translate(_SPACES) + b"\n"
    if (values := _floats(data)) is None and (values := _floats(_BARE.sub(rb"\1e", data))) is None:
        return None
    codes = np.frombuffer(data, np.uint8)
    blank = codes <= ord(" ")
    starts = np.flatnonzero(blank[:-1] > blank[1:]) + 1
    signs = ((codes < ord("0")) | (codes > ord("9"))) > blank
    widths = np.diff(starts.searchsorted(np.flatnonzero(codes == ord("\n"))), prepend=0)
    return Table(values, ~np.logical_or.reduceat(signs, starts), widths[widths > 0])


def _floats(data: bytes) -> Vector | None:
    try:
        return np.fromiter(map(float, data.split()), float)
    except ValueError:
        return None


def _parted(field: str) -> list[str]:
    if _NUMBER.fullmatch(field):
        return [field]
    words = []
    for run in _AT_SIGN.split(field):
        pieces = _AT_EXPONENT.split(run)
        # Only equal widths show where such fields end. The first may have had room for a sign.
        widths = [len(piece) for piece in pieces[1:] or pieces]
        even = len(list(groupby(widths))) == 1 and len(pieces[0]) - widths[0] in (0, run[:1] == "-")
        words += pieces if even else [run]
    return words


def number_in(word: str) -> float | None:
    if match := _NUMBER.fullmatch(word):
        mantissa, exponent, bare_exponent = match.groups()
        if not bare_exponent or "." in mantissa:
            return float(f"{mantissa}e{exponent or bare_exponent or 0}")
    if NOT_FINITE.fullmatch(word):
        return math.nan if "inf" not in word.lower() else -math.inf if "-" in word else math.inf
    return None


def _fault(field: str) -> str:
    if not field or re.fullmatch(r"\d++\*", field):
        return "has an empty field"
    if "**" in field:
        return "has asterisks, which Fortran writes for a number too wide for its format"
    if "?" in field:
        return "mixes ways of using commas and points"
    return f"has {field!r:.30}, which is not a number"
