"""The prior, given that some variables are held at their bounds:

    B − B₍·ₐ₎ B₍ₐₐ₎⁻¹ B₍ₐ·₎,   where a is the set of those variables.

That is the inverse of B⁻¹'s block for the free ones, so B H is still the identity plus what the
data add. Leaving out B's rows and columns would not be. Rows of linear constraints that are held
are taken out in the same way.
"""

from collections.abc import Callable

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.face import Face
from modulopt.geometry.space import Space

_IMPLIED = 1e-10  # of a variable's variance: if no more is left, the others hold it already


class HeldPrior:
    """`is_diagonal` spares the product and the vector that each held variable takes otherwise."""

    def __init__(
        self, space: Space, times: Callable[[Vector], Vector], face: Face, is_diagonal: bool
    ) -> None:
        self._space = space
        self._times = times
        self._face = face
        self._free = face.free
        self._rows = np.zeros((0, space.size))  # of a Cholesky factor of what is taken from B
        if not is_diagonal:
            self._factor(np.flatnonzero(~face.free))
        for row in face.held_rows * face.free:
            if (new := self._new_row(row, self._times(row))) is not None:
                self._rows = np.vstack([self._rows, new])

    def times(self, z: Vector) -> Vector:
        z = self._face.derivative(z)
        return self._face.step(self._less_rows(self._times(z), z))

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
            if (new := self._new_row(unit, self._times(unit))) is not None:
                rows[len(self._rows)] = new
                self._rows = rows[: len(self._rows) + 1]

    def _new_row(self, held: Vector, column: Vector) -> Vector | None:
        """Of the factor, for holding one more combination, whose product with B is `column`."""
        left = self._less_rows(column, held)
        variance = self._space.pairing(held, left)
        if not variance > _IMPLIED * self._space.pairing(held, column):
            return None
        return np.asarray(left / np.sqrt(variance))
