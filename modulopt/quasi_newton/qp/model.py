"""The quasi-Newton matrix as a subproblem sees it: between steps and partial derivatives."""

from functools import cached_property
from typing import Self

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt._returned import returned_vector
from modulopt.geometry.conjugate_gradients import Operator
from modulopt.quasi_newton.matrix.prior import PriorMatrix
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.state import State

_PROBES = 8  # which give the length of a row to about a quarter

# For the solvers. With 1 in place of the first, `profile` takes 28 simulations for 15.
LEFT = 0.01  # of the model's decrease: what may be left to gain
REDUCTION = 0.1**2  # of the squared residual, on one face
BACKTRACKING = 0.3 ** np.arange(25)


def on_face(face: Vector, operator: Operator) -> Operator:
    """`operator`, for vectors that are 0 outside the mask `face`."""
    return lambda v: operator(v) * face


class Model:
    """H is `factor` times the L-BFGS matrix W. Its vectors are in double precision."""

    def __init__(self, pairs: LBFGSMatrix, factor: float, is_diagonal: bool = False) -> None:
        self.is_diagonal = is_diagonal  # H⁰ is
        self._pairs, self.space, self._factor = pairs, pairs.space, factor
        self._shift = pairs.state.shift
        self._budget = 0  # of products with H

    @property
    def may_be_singular(self) -> bool:
        return not (self._shift or self.has_inverse)

    @cached_property
    def has_inverse(self) -> bool:
        return self._inverse(np.zeros(self.space.size, self.space.dtype)) is not None

    @property
    def is_stale(self) -> bool:
        """Whether one of its products has shown that H⁰ had to change."""
        return self._pairs.state.shift != self._shift

    def within(self, budget: int) -> Self:
        """Allow so many more products with H."""
        self._budget = budget
        return self

    @property
    def is_spent(self) -> bool:
        return self._budget <= 0 or self.is_stale

    def step(self, derivative: Vector) -> Vector:
        """H times a vector of partial derivatives."""
        self._budget -= 1
        g, d = self._gradient(derivative), self.space.empty()
        self._pairs.direction(g, self._pairs.project(g), d)
        return np.asarray(np.multiply(d, -self._factor, dtype=float))

    def probed(self) -> Vector:
        """The mask of the entries on which the rank is probed."""
        return np.ones(self.space.size, bool)

    def _gradient(self, derivative: Vector) -> Vector:
        return np.array(self.space.gradient(derivative), self.space.dtype)

    def variances(self, state: State) -> Vector:
        """H⁰'s diagonal, up to a factor and roughly. Where it is 0, this is infinite.

        With deviations σ that vary smoothly, the rows' lengths go as σ². With σ in random order
        they go as σ, and so do those of H⁰ with its columns divided by the first lengths.
        """
        if isinstance(self._pairs, PriorMatrix):  # only δ changes
            delta = self._pairs.state.preconditioner
            if state.prior_variances is None:
                state.prior_variances = self._measured_variances() / delta
            variances = delta * state.prior_variances
        elif self.is_diagonal:
            variances = self._gradient(np.ones(self.space.size))
            self._pairs.precondition(variances)
            variances = variances.astype(float)
        else:
            variances = self._measured_variances()
        return np.where(variances > 0, self._factor * variances, np.inf)

    def _measured_variances(self) -> Vector:
        random = np.random.default_rng(self.space.comm.rank)
        lengths = self._row_lengths(1.0, random)
        return lengths * self._row_lengths(np.where(lengths > 0, lengths, np.inf), random)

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
            v = step.astype(space.dtype)
            if not pairs.count:
                return np.asarray(self._stiffness(v) / self._factor)
            u = unit * space.pairings(pairs.steps, self._stiffness(v))
            w = unit * space.products(pairs.changes, v)
            a = schur @ (u + lower @ w)
            pairs.steps.combine(-unit * a, np.add, v, out=v)
            change = np.zeros_like(v)
            pairs.changes.combine(unit * (lower.T @ a - w), np.add, change, out=change)
            return np.asarray((self._stiffness(v) - space.derivative(change)) / self._factor)

        return hessian

    def _stiffness(self, step: Vector) -> Vector:
        """Q step."""
        return np.asarray(self._inverse(step), float)

    def _inverse(self, step: Vector) -> Vector | None:
        pairs = self._pairs
        part = pairs.preconditioner
        found = part.apply_inverse(pairs.state.preconditioner, self.space, step)
        return None if found is None else returned_vector(found, step.size, part, "apply_inverse")

    def _small_matrices(self) -> tuple[Matrix, Matrix, Vector] | None:
        """(S Q Sᵀ + L Lᵀ)⁻¹ and L, for pairs that are scaled to make D = I; and those scales."""
        pairs, space = self._pairs, self.space
        if pairs.state.shift or not self.has_inverse:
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
