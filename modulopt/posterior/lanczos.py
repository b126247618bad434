"""Lanczos's method on B H, with products by B and H and no factor or inverse of either.

It keeps pairs (zⱼ, vⱼ = B zⱼ) with zᵢ·vⱼ = δᵢⱼ. The next z is H vⱼ, made orthogonal to the others.
The eigenvalues of T = V H Vᵀ approach those of B H, the outermost first.

One sequence finds each eigenvalue once, however often it is repeated. So when a sequence has
nothing more to show, another starts from a random vector; and the work is done only when that one
finds B H to be the identity from its first step.
"""

import math
from collections.abc import Callable

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.space import Space

_QUIET = 3  # steps: a random vector has little of any one mode, but two products bring it out
_LOST = 1e-9  # of a vector's length: what orthogonalisation leaves is then rounding


class Lanczos:
    """Ask for `direction`, and `take` H times it, until there is none."""

    def __init__(
        self,
        space: Space,
        prior: Callable[[Vector], Vector],
        most: int,
        tolerance: float,
        seed: int,
    ) -> None:
        self._space, self._prior, self._tolerance = space, prior, tolerance
        self._dimension = int(space.allreduce(space.size)[0])
        rows = min(most, self._dimension) + 1
        space.comm.require_memory(
            16 * rows * space.size, f"{rows - 1} modes", "lower max_simulations"
        )
        self._z, self._v = np.empty((2, rows, space.size))
        self._columns: list[Vector] = []  # of T, as far as its diagonal
        self._couplings: list[float] = []  # the length of what each product left over
        self._ends: list[int] = []  # the steps whose leftover was not followed
        self._random = np.random.default_rng([seed, space.comm.rank])
        self._quiet = self._age = 0
        self.converged = False
        self._start()

    @property
    def count(self) -> int:
        return len(self._columns)

    def direction(self) -> Vector | None:
        return None if self.converged else self._v[self.count]

    def take(self, product: Vector) -> None:
        column, leftover = self._orthogonalise(product, self.count + 1)
        self._columns.append(column)
        self._couplings.append(leftover)
        self._age += 1
        quiet = abs(column[-1] - 1) + leftover <= self._tolerance
        self._quiet = self._quiet + 1 if quiet else 0
        lost = not leftover > _LOST * float(np.linalg.norm(column))
        spent = lost or self._quiet == _QUIET
        if self.count == self._dimension or (spent and self._quiet == self._age):
            self.converged = True
        elif spent:
            self._ends.append(self.count - 1)
            self._start()

    def _start(self) -> None:
        """From a random vector, in which each field counts alike whatever its unit."""
        space, z = self._space, self._random.standard_normal(self._space.size)
        if space.scales is not None:
            z /= space.scales
        for span in space.layout.spans.values():
            part = np.zeros(space.size)
            part[span] = z[span]
            z[span] /= self._length(part, self._prior(part)) or 1.0
        column, leftover = self._orthogonalise(z, self.count)
        self._quiet = self._age = 0
        self.converged = not leftover > _LOST * float(np.linalg.norm(column))  # B has no more rank

    def _orthogonalise(self, z: Vector, count: int) -> tuple[Vector, float]:
        """Make the pair in row `count` of `z`. Return z's terms along the others, and the rest."""
        z, terms, comm = z.copy(), np.zeros(count), self._space.comm
        for _ in range(2 if count else 0):
            more = comm.allreduce(self._v[:count] @ z)
            z -= more @ self._z[:count]
            terms += more
        v = self._prior(z)
        if length := self._length(z, v, lost=_LOST**2 * float(terms @ terms)):
            self._z[count], self._v[count] = z / length, v / length
        return terms, length

    def _length(self, z: Vector, v: Vector, lost: float = 0.0) -> float:
        """A square below `lost` is what rounding has left of a longer vector's, and has no sign."""
        square, size = self._space.allreduce(float(z @ v), float(abs(z) @ abs(v)))
        if square < -max(1e-3 * size, lost):
            raise ValueError(f"prior is not positive: it gave z·B z = {square:g}")
        return math.sqrt(max(square, 0.0))

    def modes(self) -> tuple[Vector, Vector, Matrix, float]:
        """The values, largest first; their errors; the vectors; and how inexact H was.

        An exact, symmetric H would make T tridiagonal. Its actual departure from symmetry, in each
        mode and over that mode's value, measures the noise in the products.
        """
        k, measured = self.count, np.zeros((self.count + 1, self.count))
        for j, column in enumerate(self._columns):
            measured[: j + 1, j], measured[j + 1, j] = column, self._couplings[j]
        upper = np.triu(measured[:k])
        values, turns = np.linalg.eigh(upper + np.triu(upper, 1).T)
        values, turns = values[::-1], turns[:, ::-1]
        errors = np.zeros(k)
        for end in {*self._ends, k - 1} if k else ():
            errors += self._couplings[end] * abs(turns[end])
            measured[end + 1 :, end] = np.append(upper[end, end + 1 :], 0)
        asymmetry = turns.T @ (measured[:k] - measured[:k].T) @ turns
        sizes = np.sqrt(np.maximum(abs(values), 1))
        noise = np.linalg.norm(asymmetry / sizes / sizes[:, None], axis=0)
        errors += noise * sizes**2
        return values, errors, turns.T @ self._v[:k], float(noise.max(initial=0))
