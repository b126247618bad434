"""A prior B that every product tests. Where it proves not to be positive, B + μ I takes its place.

A filter whose kernel is cut off has eigenvalues of about −1e-5, and its users do not suspect it.
With a `scale`, I is in its units.
"""

import math

import numpy as np

from modulopt._arrays import Vector
from modulopt._returned import returned_vector
from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.matrix.prior import PriorMatrix

_MARGIN = 4.0  # of μ, over the negative quotient that was seen
_MOST_SHIFT = 0.1  # of β. Beyond it, B is not nearly positive, and is given up
# Of β: the Rayleigh quotient of a vector that B maps to nothing. A Gaussian covariance with a
# nugget of 1e-6 has 1e-8 or more, and what an ensemble leaves of g has 1e-11 or less.
_NULL = 1e-9
# Of β, for a B that is too ill-conditioned for the subproblem: the first shift, in units of √eps.
_CONDITIONING = 0.1


class TestedPrior(PriorMatrix):
    """Its state has β, the largest ‖B v‖ / ‖v‖ so far, and μ."""

    @property
    def is_indefinite(self) -> bool:
        return self.state.shift > _MOST_SHIFT * self.state.amplification

    def precondition(self, v: Vector) -> None:
        derivative = self.space.derivative(v).copy()
        super().precondition(v)
        delta = self.state.preconditioner
        self._test(derivative, v, delta)
        if self.state.shift:
            v += delta * self.state.shift * self._times_identity(derivative)

    def quotient(self, pair: Pair) -> float:
        """⟨y, s⟩ / ⟨y, (B + μ I) y⟩, or the last δ if rounding has left that negative."""
        unshifted = super().quotient(pair)
        if unshifted > 0 and not self.state.shift:
            return unshifted
        derivative = self.space.derivative(pair.y)
        square = self.space.pairing(derivative, self._times_identity(derivative))
        stiffness = pair.curvature / unshifted
        self._note(stiffness / square)
        stiffness += self.state.shift * square
        return pair.curvature / stiffness if stiffness > 0 else self.state.preconditioner

    def annuls(self, derivative: Vector) -> bool:
        """Whether B maps these partial derivatives to nothing, by products of its own.

        Positive and negative parts of B could cancel in z·B z, but not also a little way off z.
        """
        if not self.state.amplification:  # B has given only zeros, and may have some other column
            random = np.random.default_rng(self.space.comm.rank)
            self._product(random.standard_normal(derivative.size))
        units = 1.0 if self.space.scales is None else self.space.scales
        derivative = derivative / (self.space.norm(derivative * units, "two") or 1.0)
        image, quotient = self._product(derivative)
        self._product(image / units**2)  # after which β bounds ‖B z‖² / z·B z, if B is positive
        largest = self.state.amplification
        if not largest or not quotient <= _NULL * largest:
            return False
        self._product(derivative - image / units**2 / largest)
        is_short = self.space.norm(image / units, "two") <= math.sqrt(_NULL) * largest
        return is_short and not self.state.shift

    def improve_conditioning(self) -> bool:
        """Raise μ, for a subproblem that cannot be solved. Say whether it had room to rise."""
        state = self.state
        least = _CONDITIONING * math.sqrt(self.space.epsilon) * state.amplification
        wanted = max(least, _MARGIN**2 * state.shift)
        if not 0 < wanted <= _MOST_SHIFT * state.amplification:
            return False
        state.shift = wanted
        return True

    def _product(self, derivative: Vector) -> tuple[Vector, float]:
        """B z, and its Rayleigh quotient."""
        gradient = self.space.gradient(derivative).astype(self.space.dtype)
        derivative = self.space.derivative(gradient).copy()
        image = self.preconditioner.apply(1.0, self.space, gradient)
        image = returned_vector(image, self.space.size, self.preconditioner, "apply")
        return image, self._test(derivative, image, 1.0)

    def _times_identity(self, derivative: Vector) -> Vector:
        scales = self.space.scales
        return derivative if scales is None else derivative * scales**2

    def _test(self, derivative: Vector, image: Vector, delta: float) -> float:
        """Learn from the `image` δ B z. Return B's Rayleigh quotient at z."""
        scales = self.space.scales
        z = derivative if scales is None else derivative * scales
        scaled = image if scales is None else image / scales
        shares = float(z.dot(z)), float(scaled.dot(scaled)), float(z.dot(scaled))
        square, image_square, overlap = self.space.allreduce(*shares)
        least = self.space.least_square
        if not (least < square < math.inf and image_square < math.inf):
            return math.nan
        quotient = overlap / square / delta
        amplification = math.sqrt(image_square / square) / delta
        self.state.amplification = max(self.state.amplification, amplification)
        self._note(quotient)
        return quotient

    def _note(self, quotient: float) -> None:
        state = self.state
        rounding = math.sqrt(self.space.epsilon) * state.amplification
        if quotient < -state.shift / 2 - rounding:
            state.shift = -_MARGIN * quotient
