"""The segment to the model's minimiser over a box and linear constraints."""

import numpy as np

from modulopt._arrays import EPSILON, Vector
from modulopt.constraints.polytope import Polytope
from modulopt.constraints.projection import Projection, Projector
from modulopt.constraints.start import metric_variances
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction, damping
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.paths.segment import SegmentPath
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.qp.polytope import minimise, projector_of

_ROUNDINGS = 100  # of the whole derivative


class PolytopePath(SegmentPath):
    """Its pairs are damped, and never skipped.

    A design's f is often concave along the whole segment, and H would then never change.
    """

    is_diagonal = False  # H⁰ is

    def _around(self, x: Vector) -> Polytope:
        rows = self.progress.rows
        assert rows is not None
        return Polytope.around(self.space, self.box.around(x), rows, x)

    def _cone(self, x: Vector) -> Polytope:
        return self._around(x).cone(np.zeros(x.size))

    # The projected gradient

    def _tangent(self, x: Vector, g: Vector) -> Projection:
        derivative = np.asarray(self.space.derivative(g), float)
        projector = Projector(metric_variances(self.space))
        return projector.tangent(self._cone(x), derivative, self.progress.multipliers)

    def _as_gradient(self, derivative: Vector) -> Vector:
        return np.asarray(self.space.gradient(derivative), self.space.dtype)

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        if x is self.progress.x and self.state.projected is not None:
            return self.state.projected
        return self._as_gradient(self._tangent(x, g).step)

    def update_active_set(self) -> None:
        now = self.progress
        tangent = self._tangent(now.x, now.g)
        self.state.projected = self._as_gradient(tangent.step)
        now.multipliers = tangent.multipliers
        now.measure_violation(self.space)

    def is_held_by_bounds(self) -> bool:
        vectors = self.progress.g, self.projected_gradient_here()
        whole, free = self.space.measure([(v, "metric") for v in vectors])
        return free <= _ROUNDINGS * self.space.epsilon * whole

    def unbalanced_derivative(self) -> Vector:
        change = self.state.model_change
        return self.space.derivative(self.progress.g) if change is None else -change

    # The direction

    def _guess_direction(self) -> None:
        """−H⁰ times the projected gradient, turned into the cone. Failing that, H⁰ is left out."""
        now = self.progress
        d = self.state.d
        projected = self.projected_gradient_here()
        derivative = self.space.derivative(projected)
        self.lbfgs.direction(projected, self.state.s_dot_g, d)
        self._first_slope = self.space.pairing(derivative, d)
        variances = metric_variances(self.space)
        d[:] = Projector(variances).project(self._cone(now.x), d.astype(float)).step
        if not self.space.dot(now.g, d) < 0:
            d[:] = -variances * derivative

    def _guessed_slope(self) -> float:
        """What the rows take up of g is no part of it, and may be far larger than the rest."""
        slope = super()._guessed_slope()
        return slope if slope < 0 else self.space.dot(self.projected_gradient_here(), self.state.d)

    def _model(self, factor: float) -> Model:
        return Model(self.lbfgs, factor, self.is_diagonal)

    def _solve(self, model: Model, g: Vector, step: float) -> tuple[Vector, bool]:
        room = self._around(self.progress.x)
        found = minimise(model, g, room, projector_of(model, self.state), self.state)
        self.state.model_change = found.model_change / step
        return found.step, found.solved or self._has_nothing_to_gain(model)

    def _has_nothing_to_gain(self, model: Model) -> bool:
        """By duality, the projected derivative p bounds the model's decrease by ½ pᵀH p."""
        p = np.asarray(self.space.derivative(self.projected_gradient_here()), float)
        return 0 <= self.space.pairing(p, model.step(p)) <= EPSILON * abs(self.progress.f)

    def _step_to_boundary(self) -> float:
        of_rows = self._around(self.progress.x).step_to_boundary(self.state.d)
        return min(super()._step_to_boundary(), of_rows)

    # The pair

    def accept(self, line: Line, trial: Trial, g: Vector) -> AcceptedStep:
        accepted = super().accept(line, trial, g)
        assert self.state.model_change is not None
        expected = trial.step**2 * self.space.pairing(self.state.model_change, self.state.d)
        kept = damping(line, trial, expected)
        curvature = kept * accepted.curvature + (1 - kept) * expected
        return AcceptedStep(line, trial, curvature, kept)

    def correction(self, accepted: AcceptedStep, g: Vector) -> Correction:
        step = accepted.end.step
        kept = accepted.kept
        now = self.progress
        if self.is_diagonal:  # which must not learn from the variables that stayed on a bound
            g = np.where((self.state.d == 0) & ~self.box.holds(now.x), now.g, g)
        if kept == 1:
            return super().correction(accepted, g)
        assert self.state.model_change is not None
        self.state.audit.forget_pair()
        y = kept * (g - now.g) + (1 - kept) * step * self._as_gradient(self.state.model_change)
        return Correction(accepted.curvature, formed=(step * self.state.d, y))


class DiagonalPolytopePath(PolytopePath):
    is_diagonal = True
