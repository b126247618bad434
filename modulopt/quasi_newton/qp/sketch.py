"""What the products of one subproblem have taught of H:  H̃ = σ D + Zᵀ Z, with D the variances.

Finding the face is what costs the dual its products. On H̃ it costs none: with a = σ D and
t = d − a λ + Zᵀ w, the multipliers are λ₊ = (clip(t) − t) / a, and w = Z (λ₊ − λ) is a small system
for Newton's method. Each product adds a row to Z, as a step of Cholesky's method does, so that
H − Zᵀ Z stays positive.
"""

import math

import numpy as np

from modulopt._arrays import Matrix, Vector, chunks
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space

_BUDGET = 2**27  # bytes
_LEAST_ROWS = 24  # with 8, most of the gain is lost
_MOST_ROWS = 100
_KEPT = 0.75  # of the rows, when they are full
_NEWS = 1e-10  # the share of a product's curvature that Z must have missed, for a new row
_MOST_STEPS = 30
_FLAT = 0.1  # of the first slope, at which a search along Newton's step ends
_MOST_TRIALS = 20
_MARGIN = 0.1  # of its bracket


class Sketch:
    """`variances` are 0 for a variable that H cannot move."""

    def __init__(self, space: Space, variances: Vector, room: Box) -> None:
        self._space = space
        self._room = room
        self._variances = variances
        self._precisions = np.divide(
            1, variances, where=variances > 0, out=np.zeros_like(variances)
        )
        affordable = _BUDGET // (8 * int(space.allreduce(space.size)[0]))
        self._storage = np.empty((min(max(affordable, _LEAST_ROWS), _MOST_ROWS), space.size))
        self._rows = self._storage[:0]  # Z
        self._face = np.zeros(space.size, bool)
        self._gram = np.zeros((0, 0))  # Z D⁻¹ Zᵀ, over that face
        self.scale = 0.0  # σ

    def _times(self, v: Vector) -> Vector:
        """Z v."""
        return self._space.comm.allreduce(self._rows @ v) if len(self._rows) else np.zeros(0)

    # Learning

    def learn(self, change: Vector, image: Vector, curvature: float) -> None:
        """From the `image` H e of a `change` e, with its `curvature` eᵀH e."""
        if len(self._rows) == len(self._storage):
            self._compress()
        missed = image - self._times(change) @ self._rows
        news = self._space.pairing(change, missed)
        if not news > _NEWS * curvature:
            return
        self.scale = news / self._space.pairing(change * self._variances, change)
        count = len(self._rows)
        self._storage[count] = missed / np.sqrt(news)
        self._rows = self._storage[: count + 1]
        self._gram = np.pad(self._gram, (0, 1))
        column = self._times(self._rows[count] * self._precisions * self._face)
        self._gram[count] = self._gram[:, count] = column

    def _compress(self) -> None:
        """Keep the leading directions."""
        _, directions = np.linalg.eigh(self._gram_of(self._variances > 0))
        leading = directions[:, -int(_KEPT * len(self._rows)) :].T
        for chunk in chunks(self._space.size):
            self._storage[: len(leading), chunk] = leading @ self._rows[:, chunk]
        self._rows = self._storage[: len(leading)]
        self._gram = self._gram_of(self._face)

    def _gram_of(self, mask: Vector) -> Matrix:
        variables = np.flatnonzero(mask)
        total = np.zeros((len(self._rows), len(self._rows)))
        for chunk in chunks(variables.size):
            some = variables[chunk]
            block = self._rows[:, some] * np.sqrt(self._precisions[some])
            total += block @ block.T
        return self._space.comm.allreduce(total)

    # Solving

    def multipliers(self, d: Vector, present: Vector, limits: Vector) -> Vector:
        """Those that solve the dual with H̃, from the `present` ones with their step and limits."""
        start = d - self.scale * self._variances * present
        face = present != 0
        on_face = (limits - start) * self._precisions / self.scale * face
        w = self._newton(face, -self._times(on_face - present))
        t = start + w @ self._rows
        length = 1.0
        for _ in range(_MOST_STEPS):
            found = self._pulls(t)
            if length == 1 and not self._space.differ(found != 0, face):
                return found
            face = found != 0
            gradient = w - self._times(found - present)
            step = self._newton(face, gradient)
            change = step @ self._rows
            length = self._search(t, change, found, float(gradient @ step), float(step @ step))
            w += length * step
            t += length * change
        return self._pulls(t)

    def _pulls(self, t: Vector) -> Vector:
        """λ₊."""
        return np.asarray((self._room.project(t.copy()) - t) * self._precisions / self.scale)

    def _search(
        self, t: Vector, change: Vector, pulls: Vector, first: float, square: float
    ) -> float:
        """The share of a step in w, with this `first` slope and `square`, at which it is flat."""
        low, low_slope = 0.0, first
        high, high_slope = 1.0, math.inf
        length = 1.0
        for _ in range(_MOST_TRIALS):
            pulled = self._space.pairing(change, self._pulls(t + length * change) - pulls)
            slope = first + length * square - pulled
            if abs(slope) <= _FLAT * -first or not first < 0 or (length == 1 and slope < 0):
                break
            if slope > 0:
                high, high_slope = length, slope
            else:
                low, low_slope = length, slope
            share = low_slope / (low_slope - high_slope)
            length = low + min(max(share, _MARGIN), 1 - _MARGIN) * (high - low)
        return length

    def _newton(self, face: Vector, gradient: Vector) -> Vector:
        """The step in w, with the variables of this face at their limits."""
        self._gram += self._gram_of(face & ~self._face) - self._gram_of(self._face & ~face)
        self._face = face
        matrix = np.eye(len(self._gram)) + self._gram / self.scale
        return np.asarray(np.linalg.solve(matrix, -gradient))
