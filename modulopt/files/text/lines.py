"""A text file as plain lines, in any encoding. It is decoded in blocks, and never as a whole."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

_LENGTH = 2**17  # characters. One odd number slows only its own block
_BYTE_ORDER_MARKS = {  # UTF-32's begins as UTF-16's does, so it comes first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CONTROLS = "".join(map(chr, [*range(9), *range(14, 26)]))
_TYPOGRAPHY = {"−": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
_COMMENT = re.compile(r"(?:^|[^\S\n]|[,;])[#!].*|^[^\S\n]*+(?:%|//).*", re.M)
_GAP = re.compile(r"[\s,]")
_MISSING = re.compile(
    r"(?:^|[\s,;\"])(#(N/A|DIV/0|NUM!|VALUE!|REF!|NAME\?)|(N/?A|null|None)(?= *+$|[,;\t]))",
    re.I | re.M,
)


def _as_latin_1(error: Any) -> tuple[str, int]:
    """For what is not UTF-8. Numbers are the same in every code page."""
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("modulopt.latin-1", _as_latin_1)


class Block(NamedTuple):
    """Some lines, and the number of the first. A very long line goes on in the next block."""

    number: int
    text: str


def decoded(data: bytes) -> Iterator[Block]:
    """With plain signs and line ends."""
    encoding = next((e for marks, e in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    file = io.TextIOWrapper(io.BytesIO(data), encoding or "utf-8", "modulopt.latin-1")
    number, rest = 1, ""
    while text := rest + (more := file.read(_LENGTH)):
        ends = (text.rfind(sign) + 1 for sign in "\n \t;," if len(more) == _LENGTH)
        cut = next(filter(None, ends), len(text))
        text, rest = text[:cut], text[cut:]
        if any(control in text for control in _CONTROLS):
            raise ValueError("it is not text. For raw binary numbers, give init their --format")
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
        yield Block(number, text)
        number += text.count("\n")


def in_blocks(text: str, number: int) -> Iterator[Block]:
    """A text that is already decoded, and whose first line has this number."""
    start = 0
    while start < len(text):
        gap = _GAP.search(text, start + _LENGTH)
        part = text[start : (start := gap.end() if gap else len(text))]
        yield Block(number, part)
        number += part.count("\n")


def line_at(blocks: Iterable[Block], number: int) -> str:
    """The start of a line, with its spaces."""
    first = next(starting(blocks, number), Block(0, "")) if number > 0 else Block(0, "")
    return first.text.partition("\n")[0]


def without_comments(blocks: Iterable[Block]) -> Iterator[Block]:
    for number, text in blocks:
        if any(sign in text for sign in "#nN") and (missing := _MISSING.search(text)):
            line = number + text.count("\n", 0, missing.start(1))
            raise ValueError(f"line {line} has {missing[1]}, where a value is missing")
        yield Block(number, _COMMENT.sub("", text) if any(s in text for s in "#!%/") else text)


def starting(blocks: Iterable[Block], first: int) -> Iterator[Block]:
    """From the line with this number on."""
    for number, text in blocks:
        if number >= first:
            yield Block(number, text)
        elif number + text.count("\n") >= first:
            yield Block(first, text.split("\n", first - number)[-1])


def lines(blocks: Iterable[Block]) -> Iterator[tuple[int, str]]:
    """Those that hold anything, with their numbers."""
    for first, text in blocks:
        for number, line in enumerate(text.split("\n"), first):
            if (line := line.strip()).strip(',;"[] \t'):
                yield number, line
