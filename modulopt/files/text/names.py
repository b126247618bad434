"""The names that a text gives its numbers, and the matching of two files by them."""

import os
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from modulopt._arrays import Vector

_SUBSCRIPTED = re.compile(r"(.+?) *+[(\[]( *+-?\d++(?: *+, *+-?\d++)*+) *+[)\]]")
Places: TypeAlias = dict[str, Vector]  # each name's numbers, by their indices in the file


class Names(NamedTuple):
    """Each label stands for so many numbers in a row. In a table, they all recur in each row.

    Words above columns that are only parted by spaces, or in a comment, may be a mere title.
    """

    labels: list[str]
    counts: list[int]
    rows: int = 1
    may_be_title: bool = False

    @classmethod
    def checked(cls, saved: Any) -> "Names":
        labels, counts, rows, _ = names = cls(*saved)
        are_counts = all(type(count) is int and count > 0 for count in [*counts, rows])
        if not (are_counts and [type(label) for label in labels] == [str] * len(counts)):
            raise ValueError("it is corrupt")
        return names

    @property
    def size(self) -> int:
        return sum(self.counts) * self.rows

    def places(self) -> Places:
        """The entries of an array are in Fortran's order, however the file lists them."""
        table = np.arange(self.size).reshape(self.rows, -1)
        runs: dict[str, list[tuple[list[int], Vector]]] = {}
        for label, run in zip(
            self.labels, np.split(table, np.cumsum(self.counts)[:-1], 1), strict=True
        ):
            element = _SUBSCRIPTED.fullmatch(label)
            subscripts = [int(k) for k in reversed(element[2].split(","))] if element else []
            runs.setdefault(element[1] if element else label, []).append((subscripts, run.ravel()))
        return {
            name: np.concatenate([run for _, run in sorted(own, key=lambda item: item[0])])
            for name, own in runs.items()
        }


def matched(values: Vector, names: Names, wanted: Names) -> Vector:
    """`values` in the order of x0, whose names are `wanted`. It may hold other names too."""
    theirs = names.places()
    ours = wanted.places()
    for spelling in _as_written, _folded, _without_affixes:
        found = _respelt(theirs, spelling)
        own = _respelt(ours, spelling)
        if own and all(name in found and found[name].size == own[name].size for name in own):
            ordered = np.empty(wanted.size)
            for name, places in own.items():
                ordered[places] = values[found[name]]
            return ordered
    if _contradict(theirs, ours) or not (
        _says_nothing(names, theirs) or _says_nothing(wanted, ours)
    ):
        raise ValueError(
            f"its labels are {_listed(theirs)}, but x0 has {_listed(ours)}. Give it those of x0, "
            "or no labels"
        )
    return values


def _as_written(names: list[str]) -> list[str]:
    return names


def _folded(names: list[str]) -> list[str]:
    return [name.casefold() for name in names]


def _without_affixes(names: list[str]) -> list[str]:
    """Less what all begin and end with, as "g_drag" and "g_visc" do, or "x1" and "x2"."""
    for _ in "start", "end":
        names = _folded(names)
        shared = len(os.path.commonprefix(names))  # noqa: RUF071
        names = [name[shared:][::-1] for name in names]
    return names


def _respelt(places: Places, spelling: Callable[[list[str]], list[str]]) -> Places:
    """Nothing, if that would make two names one."""
    respelt = dict(zip(spelling(list(places)), places.values(), strict=True))
    return respelt if len(respelt) == len(places) else {}


def _says_nothing(names: Names, places: Places) -> bool:
    """One name for the whole vector has no order to give."""
    return names.may_be_title or len(places) == 1


def _contradict(theirs: Places, ours: Places) -> bool:
    """Whether a name that both have is at other places."""
    found = _respelt(theirs, _folded)
    own = _respelt(ours, _folded)
    return any(not np.array_equal(found[name], own[name]) for name in found.keys() & own.keys())


def _listed(places: Places) -> str:
    words: Iterable[str] = (
        name if own.size == 1 else f"{name} ({own.size} values)" for name, own in places.items()
    )
    return f"{', '.join(words):.120}"
