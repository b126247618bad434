"""The processes over which a vector is spread."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from modulopt._arrays import Vector


class Team:
    """This one is a process on its own.

    ``with team:`` makes an error on one rank an error on all: the others raise in their next
    collective call, so the block must end with one. `together` adds it.
    """

    rank = 0
    size = 1

    def reduce(self, sums: list[float], maxima: list[float]) -> list[float]:
        """Add up `sums` and take the largest of `maxima` over the team, in one collective call."""
        return sums + maxima

    def total(self, shares: Vector) -> Vector:
        """Add up an array over the team."""
        return shares

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        pass

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks leave at once, each with an error or none with one."""
        with self:
            yield
            self.reduce([], [])
