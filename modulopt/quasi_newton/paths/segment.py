"""The path in a box when H⁰ or the metric is not diagonal: the segment to the model's minimiser.

Projection would cut through the correlations, and undo what H⁰ is for. So d minimises the whole
quasi-Newton model over the box (qp/box.py), and x + t d is feasible up to t = 1 at least.
"""

import numpy as np

from modulopt._arrays import Vector
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.matrix.slots import InTurn
from modulopt.quasi_newton.paths.correctors import AcceptedStep, Corrector
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.qp.box import minimise
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.state import State
from modulopt.running.method import Progress

_WORTH_EXTRAPOLATING = 1.5  # where the segment ends sooner, a decrease at t = 1 is enough
# For δ, once a bound is active. On 35 inversions, 3 takes 3 to 9% fewer simulations than 2 in each
# of five families, and 4 loses in three of them.
_BOOST = 3.0
_ROUNDINGS = 100  # of the whole derivative, which a product with the metric may leave in an entry
_UNSOLVED = (
    "The quasi-Newton model could not be minimised over the feasible set. Check that the "
    "preconditioner and the metric are symmetric and positive, and not too ill-conditioned for "
    "this precision."
)


class SegmentPath(Path):
    takes_any_direction = False

    def __init__(
        self,
        progress: Progress,
        state: State,
        lbfgs: LBFGSMatrix,
        corrector: Corrector,
        slots: InTurn,
    ) -> None:
        super().__init__(progress, state, lbfgs, corrector, slots)
        assert progress.box is not None
        self.box = progress.box
        self._projected: Vector | None = None
        self._first_slope = 0.0

    def point(self, step: float) -> Vector:
        return self.box.project(super().point(step))

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """The gradient of the projected derivative. A masked gradient need not go downhill."""
        if x is self.progress.x and self._projected is not None:
            return self._projected
        derivative = self.space.derivative(g)
        active = self.box.opposes(x, derivative)
        if not active.any():
            return g.copy()
        return np.asarray(self.space.gradient(derivative * ~active), self.space.dtype)

    def update_active_set(self) -> None:
        self._projected = None
        self._projected = self.projected_gradient_here()

    def projected_gradient_here(self) -> Vector:
        return self.projected_gradient(self.progress.x, self.progress.g)

    def compute_direction(self) -> None:
        self.trouble = ""
        if self.lbfgs.count:
            self._minimise_model(1.0, 1.0)
        else:
            self._guess_direction()

    def _guess_direction(self) -> None:
        """H⁰ has no scale yet. This d only serves to choose one, which `trim` then reads."""
        now = self.progress
        d = self.state.d
        self.lbfgs.direction(self.projected_gradient_here(), self.state.s_dot_g, d)
        d *= ~self.box.opposes(now.x, self.space.derivative(now.g))
        self._first_slope = self.space.dot(now.g, d)

    def trim(self, step: float) -> None:
        if self._first_slope < 0:
            self._minimise_model(step * self._guessed_slope() / self._first_slope, step)

    def _guessed_slope(self) -> float:
        return self.space.dot(self.progress.g, self.state.d)

    def _minimise_model(self, factor: float, step: float) -> None:
        """Make x + `step` d the minimiser of the model whose inverse Hessian is `factor` W."""
        state = self.state
        g = np.asarray(self.space.derivative(self.progress.g), float)
        while True:
            model = self._model(factor)
            d, solved = self._solve(model, g, step)
            if self.lbfgs.is_indefinite or not (model.is_stale or self._eases(g, d)):
                break
            state.multipliers = None
            state.least_eigenvalue = 0.0
            state.prior_variances = None
        state.d[:] = d / step
        self.trouble = "" if solved else _UNSOLVED
        reach = self._step_to_boundary()
        self.reach = reach if reach >= _WORTH_EXTRAPOLATING * step else step

    def _model(self, factor: float) -> Model:
        return Model(self.lbfgs, factor)

    def _solve(self, model: Model, g: Vector, step: float) -> tuple[Vector, bool]:
        return minimise(model, g, self.box.around(self.progress.x), self.state)

    def _step_to_boundary(self) -> float:
        own = self.box.step_to_boundary(self.progress.x, self.state.d)
        (nearest,) = self.space.comm.reduce([], [1 / own])
        return 1 / nearest if nearest else np.inf

    def _eases(self, g: Vector, d: Vector) -> bool:
        """Condition H⁰ better, if it has missed a way down. Say whether it has changed."""
        if self.space.pairing(g, d) < 0 or self.is_held_by_bounds():
            return False
        is_singular = self.lbfgs.annuls(self.unbalanced_derivative())
        return not is_singular and self.lbfgs.improve_conditioning()

    def is_held_by_bounds(self) -> bool:
        whole = self.space.derivative(self.progress.g)
        free = whole * ~self.box.opposes(self.progress.x, whole)
        whole_norm, free_norm = self.space.measure([(whole, "two"), (free, "two")])
        return free_norm <= _ROUNDINGS * self.space.epsilon * whole_norm

    def unbalanced_derivative(self) -> Vector:
        derivative = self.space.derivative(self.progress.g)
        multipliers = self.state.multipliers
        return derivative if multipliers is None else derivative - multipliers

    def correction(self, accepted: AcceptedStep, g: Vector) -> Correction:
        inside = self.box.holds(self.point(accepted.end.step)).all()
        if self.corrector.boosts and self.space.any(not inside):
            self.lbfgs.raise_boost(_BOOST)
        return super().correction(accepted, g)

    def skip(self, accepted: AcceptedStep, g: Vector) -> None:
        super().skip(accepted, g)
        self.update_active_set()
