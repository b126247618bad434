"""Han's merit function φ = f + Σ wᵢ vᵢ, where v has the violations of the nonlinear rows.

It is shifted, so that φ = f at the iterate. Each vector here has an entry for each of those rows.
"""

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector

_MARGIN = 2  # of a weight over its |λ|
_SUFFICIENT = 0.1  # of the slope, for what a second-order correction would reach
_MOSTLY_NORMAL = 0.7  # ‖d₀‖ / ‖d‖, from which a rise in violation could be part of a cycle
_REMEMBERED = 10  # iterates, whose largest violation such a step must lower
_LOWER = 0.9  # by this factor


@define
class Prediction:
    """What the subproblem says of its whole step d."""

    step: float  # the t at which the path has made it
    multipliers: Vector  # λ
    change: Vector  # J d
    fall: Vector  # r, in the violations
    slope_of_f: float  # gᵀd
    length: float  # ‖d‖
    normal_length: float  # ‖d₀‖
    correctable: Vector  # the violations that a step as long as d could remove


@define
class Penalty:
    weights: Vector  # w
    past: list[Vector] = Factory(list)  # v, at the last iterates

    def reweigh(self, predicted: Prediction, curvature: float, normal_multipliers: Vector) -> None:
        """By Powell's rule; and further, until φ falls by half the `curvature` dᵀW⁻¹d."""
        wanted = _MARGIN * abs(predicted.multipliers)
        self.weights = np.maximum(wanted, (self.weights + wanted) / 2)
        excess = self.slope(predicted) + curvature / 2
        rate = abs(normal_multipliers) @ predicted.fall
        if excess > 0 and rate > 0:
            self.weights += excess / rate * abs(normal_multipliers)

    def slope(self, predicted: Prediction) -> float:
        """φ's, over the whole step."""
        return predicted.slope_of_f - self.gain(predicted)

    def gain(self, predicted: Prediction) -> float:
        """wᵀr."""
        return float(self.weights @ predicted.fall)

    def remember(self, violations: Vector) -> None:
        self.past = [*self.past, violations][-_REMEMBERED:]

    def forgives(
        self, predicted: Prediction, rise_of_f: float, change: Vector, violations: Vector
    ) -> bool:
        """Whether the whole step, after which the rows have this `change`, is good though φ rose.

        Near a solution, the curvature of the rows alone makes φ reject good steps: this is the
        Maratos effect. The multipliers tell what a second-order correction would reach, at no
        cost in simulations.
        """
        error = float(predicted.multipliers @ (change - predicted.change))
        corrected = rise_of_f + error - self.gain(predicted)
        if not corrected <= _SUFFICIENT * self.slope(predicted):
            return False
        if (violations > predicted.correctable).any():
            return False
        if predicted.normal_length < _MOSTLY_NORMAL * predicted.length:
            return True
        return bool(self.weights @ violations <= _LOWER * max(self.weights @ v for v in self.past))
