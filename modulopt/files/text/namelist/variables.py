"""What a namelist's assignments leave in its variables. Their declarations are not known."""

import math
import re
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple, TypeAlias

import numpy as np

from modulopt._arrays import Vector

Index: TypeAlias = tuple[int, ...]
_PART = re.compile(r"(\w+)(?:\(([^()]*)\))?")
_SUBSCRIPT = re.compile(r"([+-]?\d{1,15})?(?:(:)([+-]?\d{1,15})?(?::([+-]?\d{1,15}))?)?")


class Values(NamedTuple):
    """A list of values. A null one, as between two commas, leaves its element as it was."""

    numbers: Vector
    given: Vector
    are_whole: bool


class Variable:
    """An array of numbers, or of a derived type. A scalar is an array of one."""

    def __init__(self) -> None:
        self.are_whole = True
        self._writes: list[tuple[Index, Values]] = []  # each from an element on
        self._elements: dict[Index, dict[str, Variable]] = {}
        self._assumes_origin = False  # it was assigned with no first subscript, which is then 1

    def assign(self, subscripts: str | None, rest: list[str], values: Values) -> None:
        """`rest` has the components below this one."""
        if rest:
            for index, own in self._spread(subscripts, values):
                assign(self._elements.setdefault(index, {}), rest, own)
            return
        self.are_whole &= values.are_whole
        if subscripts is None or ":" not in subscripts:
            self._assumes_origin |= subscripts is None
            self._writes.append((_index(subscripts) or (1,), values))
        else:
            self._writes += self._spread(subscripts, values)

    def _spread(self, subscripts: str | None, values: Values) -> Iterator[tuple[Index, Values]]:
        """One value for each element of a section, or all the values for one element."""
        if subscripts is None or ":" not in subscripts:
            yield _index(subscripts), values
            return
        count = values.numbers.size
        axes = [self._section(word, count) for word in subscripts.split(",")]
        if any(is_open for _, is_open in axes[:-1]) and sum(len(axis) > 1 for axis, _ in axes) > 1:
            raise ValueError("has a section whose shape only its declaration could tell")
        wanted = math.prod(len(axis) for axis, _ in axes)
        if count > wanted or (count < wanted and not any(is_open for _, is_open in axes)):
            raise ValueError(f"has {count} values for a section of {wanted}")
        indices = product(*(axis[:count] for axis, _ in reversed(axes)))
        for k, index in enumerate(islice(indices, count)):
            own = slice(k, k + 1)
            yield index[::-1], Values(values.numbers[own], values.given[own], values.are_whole)

    def _section(self, word: str, count: int) -> tuple[range, bool]:
        """Its subscripts along one axis, and whether its end was left to the declaration."""
        if not (match := _SUBSCRIPT.fullmatch(word)) or not word or not int(match[4] or 1):
            raise ValueError(f"has {word!r}, which is no subscript")
        first, colon, last, stride = match.groups()
        self._assumes_origin |= not first
        start = int(first or 1)
        step = int(stride or 1)
        if colon and not last:
            return range(start, start + count * step, step), True
        return range(start, int(last or start) + (1 if step > 0 else -1), step), False

    def leaves(self, name: str) -> Iterator[tuple[str, Vector, bool]]:
        """Its arrays of numbers in the order of storage, each with whether it is of integers."""
        starts = [*(start for start, _ in self._writes), *self._elements]
        if (self._writes and self._elements) or len(set(map(len, starts))) > 1:
            raise ValueError(
                f"{name} is given in two shapes, which only its declaration could reconcile"
            )
        if self._assumes_origin and min(min(start, default=1) for start in starts) < 1:
            raise ValueError(f"{name} is given with and without subscripts, and its first is not 1")
        if self._writes:
            yield name, self._cells(name), self.are_whole
        for index in sorted(self._elements, key=lambda index: index[::-1]):
            for component, variable in self._elements[index].items():
                yield from variable.leaves(f"{name}{_written(index)}%{component}")

    def _cells(self, name: str) -> Vector:
        """The last assignment to an element wins, and every element needs one."""
        if len(self._writes) == 1 and self._writes[0][1].given.all():
            return self._writes[0][1].numbers
        starts = np.array([start for start, _ in self._writes])
        ends = starts + 1
        ends[:, 0] += [values.numbers.size - 1 for _, values in self._writes]
        origin = starts.min(0)
        shape = (ends.max(0) - origin).tolist()
        if math.prod(shape) > sum(values.numbers.size for _, values in self._writes):
            raise ValueError(f"{name} has elements with no value, among those that have one")
        cells = np.empty(math.prod(shape))
        known = np.zeros(cells.size, bool)
        offsets = np.ravel_multi_index(tuple((starts - origin).T), shape, order="F")
        for offset, (_, (numbers, given, _)) in zip(offsets.tolist(), self._writes, strict=True):
            np.copyto(cells[offset : offset + numbers.size], numbers, where=given)
            known[offset : offset + numbers.size] |= given
        if not known.all():
            raise ValueError(f"{name} has elements with no value, among those that have one")
        return cells


def assign(variables: dict[str, Variable], parts: list[str], values: Values) -> None:
    """`parts` is a designator, cut at each %."""
    if not (match := _PART.fullmatch(parts[0])):
        raise ValueError("has a substring, which no number has")
    if match[1] not in variables:
        variables[match[1]] = Variable()
    variables[match[1]].assign(match[2], parts[1:], values)


def _index(subscripts: str | None) -> Index:
    words = [] if subscripts is None else subscripts.split(",")
    if wrong := [word for word in words if not (word and _SUBSCRIPT.fullmatch(word))]:
        raise ValueError(f"has {wrong[0]!r}, which is no subscript")
    return tuple(map(int, words))


def _written(index: Index) -> str:
    return f"({','.join(map(str, index))})" if index else ""
