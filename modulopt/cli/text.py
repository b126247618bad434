"""Numbers in text, as Fortran programs, Windows and spreadsheets write them.

Some files can be read in more than one way: a comma may part two numbers or mark the decimals, and
a first column may be an index. Every reading is tried, and exactly one must fit.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.cli import layouts
from modulopt.cli.layouts import Reading
from modulopt.cli.numerals import COMMA_STYLES, NOT_FINITE, PLAIN, lines

_BYTE_ORDER_MARKS = {  # UTF-32's begins as UTF-16's does, so it comes first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CONTROLS = "".join(map(chr, [*range(9), *range(14, 26)]))
_TYPOGRAPHY = {"−": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
_COMMENT = re.compile(r"(?:^|[^\S\n]|[,;])[#!].*|^[^\S\n]*+(?:%|//).*", re.M)
_MISSING = re.compile(
    r"(?:^|[\s,;\"])(#(N/A|DIV/0|NUM!|VALUE!|REF!|NAME\?)|(N/?A|null|None)(?= *+$|[,;\t]))",
    re.I | re.M,
)
_LABEL = re.compile(r"[^=:]*+[=:](.*)")
_WORD = re.compile(r"[\W_]*+[^\W\d_]|[_*\s]*+[-=][-=_*\s]*+$")  # or a rule under a title
_INDEX_HEADING = re.compile(r'(?:"")?[,;]"?0"?(?:[,;]"?\d++"?)*+$')  # pandas's, without names
_A_VALUE = re.compile(r"[=:]\s*+[+-]?\.?\d|(?<![\w.])\d*+\.\d")
_MANTISSA = re.compile(r" *+[+-]?\d?\.\d++[edq]?[+-]\d++", re.I)


class _Body(NamedTuple):
    how: str
    text: str
    first_line: int
    indexed: bool = False


def parse(data: bytes, size: int | None) -> Vector:
    """The numbers in a file, in reading order. `size` is how many there must be, if it is known."""
    titles, body = _split(decode(data))
    readings = _readings(_bodies(titles, body), size)
    fitting = [reading for reading in readings if size in (None, reading.values.size)]
    if not fitting:
        found = " or ".join(map(str, dict.fromkeys(reading.values.size for reading in readings)))
        note = f" (what comes before line {body.first_line} is taken as a title)" if titles else ""
        raise ValueError(f"it holds {found} numbers, and should hold {size}{note}")
    how, numbers = fitting[0]
    for other_how, other in fitting[1:]:
        if not np.array_equal(other, numbers, equal_nan=True):
            cure = "Give --size" if numbers.size != other.size else "Write one plain number a line"
            raise ValueError(
                f"it is ambiguous: it holds {numbers.size} numbers {how}, and {other.size} "
                f"{other_how}. {cure}"
            )
    rivals = (
        title for title in (titles if body.text else titles[:-1]) if _A_VALUE.search(title[1])
    )
    if numbers.size == 1 and (rival := next(rivals, None)):
        raise ValueError(
            f"it is ambiguous: line {rival[0]}, {rival[1]!r:.60}, has a number too. Leave only the "
            "value, or put # before the other lines"
        )
    return numbers


def decode(data: bytes) -> str:
    """The text, with plain signs and line ends."""
    encoding = next((e for marks, e in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # numbers are the same in every code page
    if any(control in text for control in _CONTROLS):
        raise ValueError("it is not text. For raw binary numbers, give init their --format")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _without_comments(text: str, first_line: int) -> str:
    if any(sign in text for sign in "#nN") and (missing := _MISSING.search(text)):
        line = first_line + text.count("\n", 0, missing.start(1))
        raise ValueError(f"line {line} has {missing[1]}, where a value is missing")
    return _COMMENT.sub("", text) if any(sign in text for sign in "#!%/") else text


def _split(text: str) -> tuple[list[tuple[int, str]], _Body]:
    """The title lines, and all that follows them."""
    titles, indexed, number = [], False, 1
    for number, match in enumerate(re.finditer(r"^.*", text, re.M), 1):
        for _, line in lines(_without_comments(match[0], number)):
            if not indexed and _INDEX_HEADING.match(line):
                indexed = True
            elif _WORD.match(line) and not NOT_FINITE.match(line):
                titles.append((number, line))
            else:
                rest = _without_comments(text[match.start() :], number)
                return titles, _Body("", rest, number, indexed)
    return titles, _Body("", "", number)


def _bodies(titles: list[tuple[int, str]], body: _Body) -> Iterator[_Body]:
    """In "g = 1 2", the last title may carry the first numbers."""
    if body.text:
        yield body
        if parted := _without_touching_index(body.text):
            yield body._replace(how=" after an index that touches them", text=parted)
    if titles and (labelled := _LABEL.match(titles[-1][1])):
        number, rest = titles[-1][0], labelled[1].strip()
        if next(lines(rest), None) and (not body.text or len(PLAIN.fields(rest)) > 1):
            if len(titles) > 1 and re.search(r"[=:]\s*+[+-]?\d*+\.\d", titles[-2][1]):
                raise ValueError(f"it is ambiguous: line {titles[-2][0]} has labelled numbers too")
            gap = "\n" * max(body.first_line - number, 0)
            yield _Body(f", from line {number} on", rest + gap + body.text, number)


def _without_touching_index(text: str) -> str | None:
    """For lines such as "   10.15E+01", which (I4,E13.7) makes of 1 and 1.5."""
    first = next(lines(text))[1]
    rows, touching = [], False
    for k, (_, line) in enumerate(lines(text), 0 if first[0] == "0" else 1):
        if not (line.startswith(str(k)) and _MANTISSA.fullmatch(rest := line[len(str(k)) :])):
            return None
        # Up to 9, "1.1E+01", "2.2E+01" are likelier to be values that grow.
        touching |= rest[0].isdigit() or (rest[0] == "." and k > 9)
        if not touching and k > 100:
            return None
        rows.append(rest)
    return "\n".join(rows) if touching and len(rows) > 1 else None


def _readings(bodies: Iterator[_Body], size: int | None) -> list[Reading]:
    readings, errors = list[Reading](), []
    for how, text, first_line, indexed in bodies:
        for style in (PLAIN, *COMMA_STYLES) if "," in text else (PLAIN,):
            try:
                table = style.table(text, first_line)
            except ValueError as error:
                errors.append(error)
            else:
                readings += layouts.readings(table, style.name + how, size, indexed)
    if not readings:
        raise (
            errors[0] if errors else ValueError("it holds no number that can be told from an index")
        )
    return readings


def looks_like_text(data: bytes) -> bool:
    """Whether a file that is said to be binary begins with lines of numbers."""
    try:
        text = decode(data[:4096])
    except ValueError:
        return False
    found = (
        re.fullmatch(r"[-+\d\s.,;*edq\"]*+", line, re.I) for _, line in islice(lines(text), 50)
    )
    return sum(len(match[0]) for match in found if match) > len(text.strip()) / 8 or (
        text.isascii() and "\n" in text and len(text) > 64
    )
