"""The words in a text of numbers: titles, headings, and the names before values."""

import re
from collections.abc import Callable, Iterable, Iterator

from modulopt.files.text.lines import Block, lines
from modulopt.files.text.names import Names
from modulopt.files.text.numerals import NOT_FINITE, PLAIN

_WORD = re.compile(r"[\W_]*+[^\W\d_]|[_*\s]*+[-=][-=_*\s]*+$")  # or a rule under a title
_A_WORD = rf"""(?!{NOT_FINITE.pattern})["'&_]*+[^\W\d_](?:[(\[][\d, ]*+[)\]]|[^\s,;=:])*+"""
# All up to an = or a colon, or else words.
_LABEL = re.compile(rf"^(?:[^=:\n]*+[=:]|[ \t]*+(?:{_A_WORD}[ \t,;]++)++)", re.I | re.M)
_SUBSCRIPTED = re.compile(r"^[ \t]*+([^\W\d]\w*+) *+[(\[]([\d, ]++)[)\]] *+[=:]?", re.M)
_INDEX_HEADING = re.compile(r'(?:"")?[,;]"?0"?(?:[,;]"?\d++"?)*+$')  # pandas's, without names
_REAL = re.compile(r"(?<![\w.])\d*+\.\d|(?<![\w.])\d++\.?[edq][+-]?\d", re.I)
_ASSIGNED = re.compile(r"[=:]\s*+[+-]?\.?\d")


def _is_word(text: str) -> bool:
    return bool(_WORD.match(text)) and not NOT_FINITE.match(text)


def unlabelled(
    blocks: Callable[[int], Iterable[Block]], first: int, subscripted: bool
) -> Iterator[Block]:
    """From the line `first` on. A subscript stays, as an index."""
    for number, text in blocks(first):
        if subscripted:
            text = _SUBSCRIPTED.sub(lambda label: label[2].replace(",", " ") + " ", text)
        yield Block(number, _LABEL.sub("", text))


class Survey:
    """What comes before the first line that begins with a number.

    A labelled line is *valued* if it has more than bare digits after mere words, as "step 3" has.
    """

    def __init__(self, found: Iterable[tuple[int, str]], raw_line: Callable[[int], str]) -> None:
        self._raw_line = raw_line
        self.body = 0  # the number of that line
        self.title, self.columns, self.indexed = "", 0, False  # the last title, and what it names
        self.rival: tuple[int, str] | None = None  # a title that has a value in it
        self._run: dict[str, int] = {}  # where the last run of labelled lines has its firsts
        self._names: set[str | None] = set()
        self._last = self._widest = self._width = 0
        for number, line in found:
            if number == self._last:
                continue
            if not self.indexed and _INDEX_HEADING.match(line):
                self.indexed = True
            elif _is_word(line):
                self._take(number, line)
            else:
                self._end(number, line)
                break
        self.subscripted = not self.body and len(self._names) == 1 and None not in self._names
        self.subscripted &= self._run.get("labelled") != self._last and self._widest == 1
        self.indexed |= self.subscripted

    def _note_rival(self) -> None:
        if not self.rival and (_REAL.search(self.title) or _ASSIGNED.search(self.title)):
            self.rival = self._last, self.title

    def _take(self, number: int, line: str) -> None:
        self._note_rival()
        self._last, self.title, label = number, line, _LABEL.match(line)
        rest = line[label.end() :].strip() if label else ""
        if _is_word(rest) or not rest:
            self._run, self._names, self._widest, self._width = {}, set(), 0, 0
            return
        self._width = len(PLAIN.fields(rest[:200]))
        self._widest = max(self._widest, self._width)
        self._run.setdefault("labelled", number)
        if "=" in line or ":" in line or not rest.isdigit():
            self._run.setdefault("valued", number)
        if _REAL.search(rest):
            self._run.setdefault("real", number)
        if len(self._names) < 2:
            self._names.add((match := _SUBSCRIPTED.match(line)) and match[1])

    def _end(self, number: int, line: str) -> None:
        self._note_rival()
        self.body = number
        signs = "[,;]" if re.search("[,;]", self.title) else "\t"
        names = re.split(signs, self.title)
        cells = [cell.strip() for cell in re.split(signs, self._raw_line(number)[:10_000])]
        if signs == "\t" and len(cells) > 2 and not cells[-1]:
            cells.pop()  # some programs end each field with a tab
        if len(names) == len(cells) > 1 and all(name.strip() for name in names[1:]):
            self.columns = len(names)
            self.indexed |= not names[0].strip('" ') and cells[0].strip('"').isdigit()
            if cells[0].isdigit() and not cells[-1]:
                raise ValueError(f"line {number} has an empty field, under {names[-1]!r:.30}")

    def starts(self, size: int | None) -> list[int]:
        """The labelled lines at which the numbers may begin."""
        run, last = self._run, self._last
        earlier = run.get("real", last) < last
        if self.body:  # as in "g = 1 2", with more below
            if self._width < 2 or not re.search("[=:]", self.title):
                return []
            if earlier:
                raise ValueError(f"it is ambiguous: line {run['real']} has labelled numbers too")
            return [last]
        if "valued" not in run and run.get("labelled", last) == last:
            return []
        if earlier and self._widest > 1 and size is None:
            raise ValueError(
                f"it is ambiguous: the numbers may begin at line {run['real']}, or only at line "
                f"{last}. Give --size"
            )
        if size is None and self._widest == 1 and self.rival and self.rival[0] < run["labelled"]:
            raise ValueError(
                f"it is ambiguous: line {self.rival[0]} has a value too, and line "
                f"{run['labelled'] - 1} has none. Give --size"
            )
        if size is None and (bare := self._label_alone(run["labelled"])):
            raise ValueError(
                f"it is ambiguous: line {run['labelled'] - 1}, {bare!r:.40}, is a title, or else "
                "has no value. Give --size"
            )
        alone = [] if earlier or self.subscripted or "valued" not in run else [last]
        return sorted({run["labelled"], run.get("valued", run["labelled"]), *alone})

    def _label_alone(self, first: int) -> str:
        """The line before the `first` labelled one, if it is written as that is, less a value."""
        above = self._raw_line(first - 1).rstrip(" ")
        below = self._raw_line(first)
        sign = re.search(r"[=:,;\t]", below.lstrip())
        is_nested = below.startswith(above[: len(above) - len(above.lstrip())] + " ")  # as in YAML
        is_alike = sign is not None and above.endswith(sign[0]) and _is_word(above.strip())
        return above if is_alike and not (is_nested and above.endswith(":")) else ""

    def column_names(self, first: int, columns: int, rows: int) -> Names | None:
        """Those of the last columns of the table at the line `first`: its heading, or a comment."""
        above = self._raw_line(first - 1).strip()
        is_comment = above.startswith(("#", "!", "%"))
        heading = above.lstrip("#!% ") if is_comment or first != self.body else self.title
        is_parted = re.search(r"[,;\t]", heading) is not None
        words = re.split(r"[,;\t]", heading.rstrip(",;")) if is_parted else heading.split()
        labels = [word.strip(" \"'") for word in words]
        indices = len(labels) - columns
        if columns < 2 or indices < 0 or not all(labels[indices:]):
            return None
        return Names(labels[indices:], [1] * columns, rows, not is_parted or is_comment)


def labels(blocks: Iterable[Block]) -> Iterator[str]:
    """That of each line that has numbers. A line with none goes on with the label above it."""
    label = ""
    last = 0
    for number, line in lines(blocks):
        if number != last:
            if match := _LABEL.match(line):
                label = " ".join(match[0].strip("=:,;\"' \t").split())
            if not match or line[match.end() :].strip(',;"[] \t'):
                yield label
        last = number
