"""Ranks that meet through a reduction of the program's own, whichever MPI that uses."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from modulopt._arrays import Vector
from modulopt.parallel.frames import Framed

Reduction: TypeAlias = Callable[[Vector, Vector], None]  # of sums and of maxima, in place
_NONE = np.zeros(0)


class Relayed(Framed):
    def __init__(self, rank: int, size: int, reduction: Reduction) -> None:
        super().__init__(rank, size, patience=None)
        self._reduction = reduction

    def _send(self, frame: Vector) -> Vector:
        """Most frames have no maximum but zeros, so a last sum says whether any is needed."""
        sums = np.append(frame.real, frame.imag.any())
        self._reduction(sums, _NONE)
        reduced = sums[:-1].astype(complex)
        if sums[-1]:
            maxima = frame.imag.copy()
            self._reduction(_NONE, maxima)
            reduced.imag = maxima
        return reduced

    def _add(self, shares: Vector) -> Vector:
        totals = shares.copy()
        self._reduction(totals.reshape(-1), _NONE)
        return totals

    def _where(self, culprit: int) -> str:
        return f"on rank {culprit}"

    def check(self) -> None:
        """Raise ValueError unless the reduction is one over as many ranks as it is said to be."""
        count, total, last = self.reduce([1, self.rank], [self.rank])
        if (count, total, last) != (self.size, self.size * (self.size - 1) / 2, self.size - 1):
            raise ValueError(
                f"the reduction does not fit {self.size} ranks: it gives {count:g} for the sum of "
                f"1, {total:g} for that of the ranks' numbers, and {last:g} for their maximum"
            )
