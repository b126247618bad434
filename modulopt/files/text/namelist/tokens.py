"""A namelist as a series of assignments. Every pattern here runs in linear time."""

import re
from collections.abc import Generator, Iterator
from itertools import chain
from typing import NamedTuple

_NAME = r"[a-z]\w*+"
_PART = rf"{_NAME}(?:[ \t]*+\([-+\d\s,:]*+\))*+"
_DESIGNATOR = rf"{_PART}(?:%{_PART})*+"
_COMMENT = r"[!#][^\n]*+"  # MITgcm's have a #
_GROUP = re.compile(
    rf"[&$]({_NAME})(?=(?:[\s,;]|{_COMMENT})++(?:{_DESIGNATOR}\s*+=|/|[&$]end\b))", re.I
)
_BEFORE_A_GROUP = re.compile(rf"{_COMMENT}|{_GROUP.pattern}", re.I)
_TOKEN = re.compile(
    rf"""(?P<comment>(?<!\d\.)\#[^\n]*+|![^\n]*+)
    |(?P<end>/|[&$])
    |(?P<string>'(?:[^']|'')*+'|"(?:[^"]|"")*+")
    |(?<![\w.%])(?P<designator>{_DESIGNATOR})\s*+=
    |(?<![\w.+-])(?P<logical>\.?[tf][a-z]*+\.?)(?![\w(])
    |(?P<unclosed>['"])""",
    re.I | re.X,
)


class Assignment(NamedTuple):
    """`values` has no comment. It is None for logicals or text, which are no unknowns."""

    group: str
    designator: str
    values: str | None
    line: int


def has_group(text: str) -> bool:
    return _next_group(text, 0) is not None


def _next_group(text: str, start: int) -> re.Match[str] | None:
    return next((found for found in _BEFORE_A_GROUP.finditer(text, start) if found[1]), None)


def assignments(text: str) -> Iterator[Assignment]:
    """Those of every group. What lies between two groups is passed over."""
    position = 0
    lines = _LineCounter(text)
    seen = set()
    while group := _next_group(text, position):
        name = group[1].lower()
        if name in seen:
            raise ValueError(
                f"line {lines.at(group.start())} begins the group {name} a second time"
            )
        seen.add(name)
        position = yield from _of_group(text, group.end(), name, lines)


class _LineCounter:
    """For positions that only grow."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._line = 1

    def at(self, position: int) -> int:
        self._line += self._text.count("\n", self._position, position)
        self._position = position
        return self._line


def _of_group(
    text: str, position: int, group: str, lines: _LineCounter
) -> Generator[Assignment, None, int]:
    """It returns the position of the group's end."""
    designator = ""
    line = 0
    pieces: list[str] = []
    is_numeric = True
    for token in chain(_TOKEN.finditer(text, position), [None]):
        kind = "end" if token is None else token.lastgroup
        start, end = (len(text), len(text)) if token is None else token.span()
        pieces.append(text[position:start])
        position = end
        if kind == "unclosed":
            raise ValueError(f"line {lines.at(start)} has a quote that is never closed")
        is_numeric &= kind not in ("string", "logical")
        if kind in ("designator", "end"):
            if designator:
                yield Assignment(group, designator, _values(pieces, is_numeric, line), line)
            if token is None or kind == "end":
                return start
            designator = "".join(token["designator"].split()).lower()
            line = lines.at(start)
            pieces = []
            is_numeric = True
    return position


def _values(pieces: list[str], is_numeric: bool, line: int) -> str | None:
    if is_numeric:
        return "".join(pieces)
    if any(re.search(r"\d++(?!\*)", piece) for piece in pieces):
        raise ValueError(f"line {line} has numbers beside words or text, in the values of one name")
    return None
