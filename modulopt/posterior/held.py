"""The prior, given that some variables are held at their bounds:

    B − B₍·ₐ₎ B₍ₐₐ₎⁻¹ B₍ₐ·₎,   where a is the set of those variables.

That is the inverse of B⁻¹'s block for the free ones, so B H is still the identity plus what the
data add. Leaving out B's rows and columns would not be.
"""

from collections.abc import Callable

import numpy as np

from modulopt._arrays import Vector
from modulopt.geometry.space import Space

_IMPLIED = 1e-10  # of a variable's variance: if no more is left, the others hold it already


class HeldPrior:
    """`is_diagonal` spares the product and the vector that each held variable takes otherwise."""

    def __init__(
        self, space: Space, times: Callable[[Vector], Vector], held: Vector, is_diagonal: bool
    ) -> None:
        self._space = space
        self._times = times
        self._free = ~held
        self._rows = np.zeros((0, space.size))  # of a Cholesky factor of what is taken from B
        if not is_diagonal:
            self._factor(np.flatnonzero(held))

    def times(self, z: Vector) -> Vector:
        z = z * self._free
        return np.asarray(self._less_rows(self._times(z), z) * self._free)

    def variances(self, unheld: Vector) -> Vector:
        """Its diagonal, given that of B."""
        return np.asarray(np.maximum(unheld - (self._rows**2).sum(axis=0), 0) * self._free)

    def _less_rows(self, image: Vector, z: Vector) -> Vector:
        if not len(self._rows):
            return image
        return np.asarray(image - self._space.comm.allreduce(self._rows @ z) @ self._rows)

    def _factor(self, own: Vector) -> None:
        space = self._space
        comm = space.comm
        counts = comm.allreduce(own.size * np.eye(comm.size)[comm.rank]).astype(int)
        first = int(counts[: comm.rank].sum())
        total = int(counts.sum())
        comm.require_memory(
            8 * total * space.size,
            f"a vector for each of {total} variables on a bound",
            "give scale in place of prior",
        )
        rows = np.zeros((total, space.size))
        for k in range(-first, total - first):
            unit = np.zeros(space.size)
            if 0 <= k < own.size:
                unit[own[k]] = 1.0
            column = self._times(unit)
            left = self._less_rows(column, unit)
            variance = space.pairing(unit, left)
            if variance > _IMPLIED * space.pairing(unit, column):
                rows[len(self._rows)] = left / np.sqrt(variance)
                self._rows = rows[: len(self._rows) + 1]
