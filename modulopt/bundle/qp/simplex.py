"""Minimise ½ αᵀ Q α + bᵀ α over the unit simplex, where Q is a Gram matrix, often singular.

This is a primal active-set method that keeps its face and its factor from one solve to the next.
On the simplex Q may be replaced by K = Q + ρ 1 1ᵀ, which is definite on a face of affinely
independent vectors. The factor is any T with Tᵀ T = K⁻¹ on the face: a vector enters by bordering
T and leaves by one reflection, so a pivot costs a few matrix-vector products and no solve.

Each step is computed from the true gradient. An error in T therefore slows the method but does not
move its answer, and α is in the simplex at all times.
"""

import functools
import math

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Matrix, Vector

_ROUNDING = 8 * float(np.finfo(float).eps)
_LARGE_FACE = 100  # with no such limit, a unit commitment takes 28% more calls
_CANCELLED = 1e-12  # without its rule, 34 of 216 trends in dates fail at their minima
_RIDGE = 1e-15  # no pivot is taken below this fraction of its diagonal entry


@functools.cache
def _ones(size: int) -> Vector:
    """For sums: on short vectors a dot product takes a quarter of the time of ``sum``."""
    return np.ones(size)


class _UsedRows:
    """Products with Q that read only the rows which have had weight, from a compact copy."""

    def __init__(self, gram: Matrix, face: Vector) -> None:
        self._gram = gram
        self._copied = face.copy()
        self._rows = gram[face]
        self._others = np.ones(len(gram), bool)
        self._others[face] = False

    def times(self, alpha: Vector) -> Vector:
        newer = np.flatnonzero(alpha * self._others)
        return np.asarray(alpha[self._copied] @ self._rows + alpha[newer] @ self._gram[newer])


@define
class SimplexQP:
    """The solution and the factorisation. The caller owns Q, and reports its changes."""

    weights: Vector  # α, with room for as many vectors as there will ever be
    face: Vector = Factory(lambda: np.zeros(0, np.intp))  # the indices where α may be positive
    factor: Matrix = Factory(lambda: np.zeros((0, 0)))  # T
    shift: float = 1.0  # ρ

    def solve(self, gram: Matrix, linear: Vector, roughness: float = 0.0) -> bool:
        """Update `weights` to the minimiser, as nearly as rounding allows.

        But a large face takes no vector whose advantage is below `roughness` times the value.
        Say whether αᵀ Q α has cancelled so far that the rounding of Q limits α.
        """
        alpha = self.weights[: linear.size]
        lengths = np.sqrt(gram.diagonal())
        vertex = (gram.diagonal() / 2 + linear).argmin()
        # A zero vector of least cost is the answer, which the steps would only approach.
        if not self.face.size or (lengths[vertex] == 0 and linear[vertex] == linear.min()):
            alpha[:] = np.arange(linear.size) == vertex
            self.refactor(gram)
        is_large = self.face.size > _LARGE_FACE
        times_gram = _UsedRows(gram, self.face).times if is_large else gram.dot
        sizes = _ROUNDING * abs(linear)
        refinements = 0
        barred: list[int] = []  # vectors whose advantage proved to be rounding noise
        for _ in range(100 + 10 * linear.size):
            image = times_gram(alpha)
            gradient = image + linear
            spread = float(lengths.dot(alpha))
            if spread and not 1e-3 < spread * spread / self.shift < 1e3:
                self.refactor(gram)
            reduced = gradient - float(gradient.dot(alpha))
            noise = lengths * (_ROUNDING * spread) + sizes
            noise += _ROUNDING * spread * spread + float(sizes.dot(alpha))
            on_face = reduced[self.face]
            if refinements < 5 and np.count_nonzero(abs(on_face) > noise[self.face]):
                refinements += 1
                if refinements == 4:
                    self.refactor(gram)
                elif self._descend(on_face):
                    refinements = 0
                continue
            violation = reduced + noise
            violation[self.face] = 0
            if barred:
                violation[barred] = 0
            entering = int(violation.argmin())
            needed = roughness * abs(float((image / 2 + linear).dot(alpha))) if is_large else 0.0
            if violation[entering] >= -needed:
                break
            if self._enter(gram, entering, reduced):
                refinements = 0
            else:
                barred.append(entering)
        alpha /= alpha.sum()
        return self.face.size > 1 and float(image.dot(alpha)) < _CANCELLED * self.shift

    def refine(self, gradient: Vector) -> Vector:
        """Take Newton's step on the face, from a gradient that is more exact than Q's.

        Return the change of `weights`, which may be below their own rounding.
        """
        face = self.face.copy()
        on_face = gradient[face]
        newton = self._newton(on_face - on_face.dot(self.weights[face]))
        change = np.zeros(gradient.size)
        change[face] = newton * self._move(newton, 1.0)
        return change

    def refactor(self, gram: Matrix) -> None:
        """Factorise afresh on the support of `weights`, as is needed when Q has changed there."""
        self.face = face = np.flatnonzero(self.weights)
        block = gram[face[:, None], face]
        spread = float(np.sqrt(block.diagonal()).dot(self.weights[face]))
        self.shift = spread * spread or self.shift
        block += self.shift
        scale = 1 / np.sqrt(block.diagonal())
        block *= scale * scale[:, None]
        ridge = _RIDGE
        while True:
            try:
                lower = np.linalg.cholesky(block + ridge * np.eye(face.size))
            except np.linalg.LinAlgError:
                ridge *= 100
            else:
                self.factor = np.linalg.inv(lower) * scale
                return

    def withdraw(self, index: int) -> None:
        """Take a vector off the face, because it is about to change. Its weight becomes 0."""
        for position in np.flatnonzero(self.face == index):
            self._drop(int(position))

    def insert(self, gram: Matrix, index: int, weight: float) -> None:
        """Put a vector on the face, with the weight that `withdraw` has freed."""
        self.weights[index] = weight
        self._border(index, *self._pivot(gram, index))

    def _descend(self, reduced: Vector) -> bool:
        """Take Newton's step on the face, as far as α ≥ 0 allows. Say whether a vector left."""
        return self._move(self._newton(reduced), 1.0) < 1

    def _newton(self, reduced: Vector) -> Vector:
        return self._sum_to(0.0, self.factor.dot(-reduced).dot(self.factor))[0]

    def _sum_to(self, total: float, v: Vector) -> tuple[Vector, float]:
        """The nearest vector to `v` whose entries add up to `total`, and its distance² in K."""
        ones = _ones(v.size)
        normal, gap = self.factor.dot(ones).dot(self.factor), total - float(v.dot(ones))
        weight = gap / (float(normal.dot(ones)) or math.inf)
        return v + weight * normal, weight * gap

    def _move(self, direction: Vector, limit: float) -> float:
        """Go up to `limit` along a direction on the face, drop what blocks, return the length."""
        alpha = self.weights[self.face]
        moved = alpha + limit * direction
        blocking = (moved < 0).nonzero()[0]
        if not blocking.size:
            # What is left of a weight that should have vanished would shrink for ever.
            self.weights[self.face] = moved * (moved > 1e-13 * alpha)
            return limit
        ratios = alpha[blocking] / -direction[blocking]
        first = ratios.argmin()
        self.weights[self.face] = np.maximum(alpha + ratios[first] * direction, 0)
        self._drop(int(blocking[first]))
        return min(float(ratios[first]), math.nextafter(limit, 0))

    def _enter(self, gram: Matrix, index: int, reduced: Vector) -> bool:
        """Give weight to a new vector while the face stays optimal, then border the factor.

        Vectors on which it depends leave on the way, so a singular pivot is never taken.
        """
        while True:
            blend, pivot = self._pivot(gram, index)
            if not self.face.size:
                break
            direction, detour = self._sum_to(-1.0, -blend)
            slope = float(reduced[index] + reduced[self.face].dot(direction))
            if not slope < 0:
                if not self.weights[index]:
                    return False
                break
            # The curvature along (direction, 1) is the pivot, plus what making it sum to 0 costs.
            best = -slope / (pivot + detour)
            size = self.face.size
            length = self._move(direction, min(best, 2.0))
            self.weights[index] += length
            if self.face.size == size:
                break
            reduced[index] += length * (pivot + detour)  # on the face it changes by a constant
        self._border(index, blend, pivot)
        return True

    def _pivot(self, gram: Matrix, index: int) -> tuple[Vector, float]:
        """K⁻¹ k for the column k of a new vector, and its Schur complement."""
        diagonal = float(gram[index, index]) + self.shift
        image = self.factor.dot(gram[index][self.face] + self.shift)
        return image.dot(self.factor), max(diagonal - float(image.dot(image)), _RIDGE * diagonal)

    def _border(self, index: int, blend: Vector, pivot: float) -> None:
        size, scale = self.face.size, 1 / math.sqrt(pivot)
        factor = np.zeros((size + 1, size + 1))
        factor[:size, :size] = self.factor
        factor[size, :size], factor[size, size] = blend * -scale, scale
        self.factor, self.face = factor, np.concatenate((self.face, (index,)))

    def _drop(self, position: int) -> None:
        """Reflect T's column on to the last row; without both, what is left is the new T."""
        factor, face = self.factor, self.face
        self.weights[face[position]] = 0
        mirror = factor[:, position].copy()
        factor[:, position], face[position] = factor[:, -1], face[-1]
        length = math.copysign(math.sqrt(mirror.dot(mirror)), mirror[-1])
        mirror[-1] += length
        shadow = mirror.dot(factor)[None, :-1] / (length * mirror[-1])
        self.factor = factor[:-1, :-1] - mirror[:-1, None].dot(shadow)
        self.face = face[:-1]
