"""The quasi-Newton matrix as a subproblem sees it: between steps and partial derivatives."""

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.conjugate_gradients import Operator
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix

_PROBES = 8  # which give the length of a row to about a quarter


class Model:
    """H is `factor` times the L-BFGS matrix W. Its vectors are in double precision."""

    def __init__(self, pairs: LBFGSMatrix, factor: float) -> None:
        self._pairs, self.space, self._factor = pairs, pairs.space, factor
        self._shift = pairs.state.shift
        self.products = 0

    @property
    def may_be_singular(self) -> bool:
        return not self._shift

    @property
    def is_stale(self) -> bool:
        """Whether one of its products has shown that H⁰ had to change."""
        return self._pairs.state.shift != self._shift

    def step(self, derivative: Vector) -> Vector:
        """H times a vector of partial derivatives."""
        self.products += 1
        g, d = self._gradient(derivative), self.space.empty()
        self._pairs.direction(g, self._pairs.project(g), d)
        return np.asarray(np.multiply(d, -self._factor, dtype=float))

    def _gradient(self, derivative: Vector) -> Vector:
        return np.array(self.space.metric.gradient(derivative), self.space.dtype)

    def variances(self) -> Vector:
        """H⁰'s diagonal, up to a factor and roughly. Where it is 0, this is infinite.

        With deviations σ that vary smoothly, the rows' lengths go as σ². With σ in random order
        they go as σ, and so do those of H⁰ with its columns divided by the first lengths.
        """
        random = np.random.default_rng(self.space.comm.rank)
        lengths = self._row_lengths(1.0, random)
        variances = lengths * self._row_lengths(np.where(lengths > 0, lengths, np.inf), random)
        return np.where(variances > 0, self._factor * variances, np.inf)

    def _row_lengths(self, divisors: Vector | float, random: np.random.Generator) -> Vector:
        lengths = np.zeros(self.space.size)
        for _ in range(_PROBES):
            probe = self._gradient(random.standard_normal(lengths.size) / divisors)
            self._pairs.precondition(probe)
            lengths = np.hypot(lengths, probe)
        return lengths

    def hessian(self) -> Operator | None:
        """H⁻¹, if H⁰ has an inverse Q, in the compact form of Byrd, Nocedal and Schnabel (1994):

        H⁻¹ = Q − Uᵀ K⁻¹ U,   U = [S Q; Y],   K = [S Q Sᵀ, L; Lᵀ, −D].

        D is the diagonal of S Yᵀ, and L the part in which s is newer than y.
        """
        pairs, space = self._pairs, self.space
        if (matrices := self._small_matrices()) is None:
            return None
        schur, lower, unit = matrices

        def hessian(step: Vector) -> Vector:
            self.products += 1
            v = step.astype(space.dtype)
            if not pairs.count:
                return np.asarray(self._stiffness(v) / self._factor)
            u = unit * space.pairings(pairs.steps, self._stiffness(v))
            w = unit * space.products(pairs.changes, v)
            a = schur @ (u + lower @ w)
            pairs.steps.combine(-unit * a, np.add, v, out=v)
            change = np.zeros_like(v)
            pairs.changes.combine(unit * (lower.T @ a - w), np.add, change, out=change)
            return np.asarray((self._stiffness(v) - space.metric.derivative(change)) / self._factor)

        return hessian

    def _stiffness(self, step: Vector) -> Vector:
        """Q step."""
        return np.asarray(self._inverse(step), float)

    def _inverse(self, step: Vector) -> Vector | None:
        pairs = self._pairs
        return pairs.preconditioner.apply_inverse(pairs.state.preconditioner, self.space, step)

    def _small_matrices(self) -> tuple[Matrix, Matrix, Vector] | None:
        """(S Q Sᵀ + L Lᵀ)⁻¹ and L, for pairs that are scaled to make D = I; and those scales."""
        pairs, space = self._pairs, self.space
        if pairs.state.shift or self._inverse(np.zeros(space.size, space.dtype)) is None:
            return None
        gram, lower = np.zeros((2, pairs.count, pairs.count))
        slots = pairs.state.order
        for age, slot in enumerate(slots):
            s, older = pairs.steps[slot], slots[:age]
            gram[slot] = space.pairings(pairs.steps, self._stiffness(s))
            lower[slot, older] = space.products(pairs.changes, s)[older]
        unit = pairs.state.curvatures**-0.5
        gram, lower = (unit[:, None] * matrix * unit for matrix in ((gram + gram.T) / 2, lower))
        try:
            root = np.linalg.inv(np.linalg.cholesky(gram + lower @ lower.T))
        except np.linalg.LinAlgError:
            return None
        return root.T @ root, lower, unit
