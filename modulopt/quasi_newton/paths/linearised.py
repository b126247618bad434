"""The path of line-search SQP: the segment to the model's minimiser over the linearised rows.

The search along it sees the merit function φ in place of f, and the pairs are those of the
Lagrangian f + λᵀc. Among all the rows, the nonlinear ones come last.
"""

import math
from functools import cached_property

import numpy as np
from attrs import evolve

from modulopt._arrays import Vector
from modulopt.constraints.nonlinear import Linearisation, NonlinearRows
from modulopt.constraints.polytope import ACTIVE, Polytope
from modulopt.constraints.rows import Rows
from modulopt.geometry.reductions import Norm
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.merit.feasibility import Feasibility, Shortfall
from modulopt.quasi_newton.merit.normal import NormalStep
from modulopt.quasi_newton.merit.penalty import Penalty, Prediction
from modulopt.quasi_newton.merit.state import MeritState, Reached
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.paths.polytope import PolytopePath
from modulopt.quasi_newton.paths.straight import Norms
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.qp.polytope import Solution, minimise, projector_of

# Of f's sensitivity across the rows. An f that is 0 on them by chance is no measure of accuracy.
_LEAST_F = 1e-3


class LinearisedPath(PolytopePath):
    _tolerance = 0.0  # the solver's
    _last: Reached | None = None  # the trial that has just been assessed
    _pull: Vector | float = 0.0  # (J₊ − J)ᵀλ as a gradient, during a move

    @property
    def nonlinear(self) -> NonlinearRows:
        assert self.progress.nonlinear is not None
        return self.progress.nonlinear

    @property
    def merit(self) -> MeritState:
        assert self.state.merit is not None
        return self.state.merit

    @property
    def _here(self) -> Linearisation:
        assert self.nonlinear.here is not None
        return self.nonlinear.here

    @property
    def _predicted(self) -> Prediction:
        assert self.merit.predicted is not None
        return self.merit.predicted

    # The iterate

    def begin(self, at: Linearisation) -> None:
        x = self.progress.x
        penalty = Penalty(np.zeros(at.values.size))
        self.state.merit = MeritState(penalty, Feasibility(x.astype(float), x.astype(float)))
        self._arrive(at)

    def _arrive(self, at: Linearisation) -> None:
        now = self.progress
        feasibility = self.merit.feasibility
        self.nonlinear.here = at
        vars(self).pop("_rows", None)
        violations = self._violations(at)
        feasibility.note_iterate(now.x, violations, self._slacks(at))
        feasibility.measure(self.space, now.x, at, self._tolerance)
        self.merit.penalty.remember(violations)
        if feasibility.is_best(now.f, violations):
            feasibility.keep(now.x, now.f, now.g, violations, now.source)

    def _slacks(self, at: Linearisation) -> Vector:
        """How far inside its limit each row is, if the last subproblem held it there."""
        lower, upper = self.nonlinear.limits(at)
        predicted = self.merit.predicted
        sides = np.zeros(at.values.size) if predicted is None else predicted.multipliers
        slacks = np.select([sides > 0, sides < 0], [upper - at.values, at.values - lower])
        return np.asarray(np.maximum(slacks, 0))

    def adopt_tolerance(self, tolerance: float) -> None:
        """A run may be resumed under another."""
        self._tolerance = tolerance
        if self.state.merit is not None:
            self.merit.feasibility.measure(self.space, self.progress.x, self._here, tolerance)

    @property
    def shortfall(self) -> Shortfall:  # type: ignore[override]
        return self.merit.feasibility.shortfall()

    @cached_property
    def _rows(self) -> Rows:
        linear = self.progress.rows or Rows.none(self.space.size)
        lower, upper = self.nonlinear.limits(self._here)
        matrix = np.vstack([linear.matrix, self._here.jacobian])
        return Rows(matrix, np.append(linear.lower, lower), np.append(linear.upper, upper), [])

    @property
    def _curved(self) -> Vector:
        """The mask of the nonlinear rows."""
        return np.arange(self._rows.count) >= self._rows.count - self._here.values.size

    def _around(self, x: Vector) -> Polytope:
        values = self._rows.times(self.space, x)
        values[self._curved] = self._here.values
        sizes = self._rows.sizes(self.space, abs(x))
        return Polytope.at(self.space, self.box.around(x), self._rows, values, sizes, ACTIVE)

    def _cone(self, x: Vector) -> Polytope:
        """A nonlinear row is on a limit if it is near enough to it, or beyond."""
        room = self._around(x)
        near = np.zeros(self._rows.count)
        near[self._curved] = self.merit.feasibility.active_within()
        is_equation = room.lower == room.upper
        lower = np.where(is_equation | (room.lower >= -near), 0.0, room.lower)
        upper = np.where(is_equation | (room.upper <= near), 0.0, room.upper)
        return evolve(room, lower=lower, upper=upper).cone(np.zeros(x.size))

    def norms(self, y: Vector | None, kind: Norm, of_x: bool) -> Norms:
        assert self.progress.multipliers is not None
        derivative = self._rows.combined(self.progress.multipliers * self._curved)
        typical = self.merit.feasibility.typical_values(self.progress.x)
        self.merit.least_f = _LEAST_F * self.space.pairing(abs(derivative), typical)
        pull = self._as_gradient(derivative)
        shown = pull if kind == "metric" else self.space.unscaled(pull)
        self.merit.balanced = self.space.norm(shown, kind)
        return super().norms(y, kind, of_x)

    @property
    def balanced(self) -> float:  # type: ignore[override]
        return self.merit.balanced

    @property
    def least_f(self) -> float:  # type: ignore[override]
        return self.merit.least_f

    # The direction

    def trim(self, step: float) -> None:
        """If g shows no way to go, a step along g is made as long as x."""
        if self._first_slope < 0:
            super().trim(step)
            return
        now = self.progress
        self.lbfgs.direction(now.g, self.state.s_dot_g, self.state.d)
        x_length, length = self.space.measure([(now.x, "metric"), (self.state.d, "metric")])
        self._minimise_model((x_length or 1.0) / length if length else 1.0, step)

    def _minimise_model(self, factor: float, step: float) -> None:
        super()._minimise_model(factor, step)
        first = self._predicted
        if share := self.merit.trust.shortening(first.length, first.normal_length):
            super()._minimise_model(share * factor, step)
        if self._rows_matter:
            self.reach = step
        if length := self._predicted.length:
            self.reach = min(self.reach, step * self._radius() / length)

    def _radius(self) -> float:
        return self.merit.trust.radius(self.space.norm(self.progress.x))

    @property
    def _rows_matter(self) -> bool:
        predicted = self._predicted
        return bool(predicted.normal_length or predicted.multipliers.any())

    def _solve(self, model: Model, g: Vector, step: float) -> tuple[Vector, bool]:
        room = self._around(self.progress.x)
        projector = projector_of(model, self.state)
        normal = self.merit.trust.normal_step(room, self._curved, projector, self._radius())
        found = minimise(model, g, normal.room, projector, self.state, normal.step)
        self.state.model_change = found.model_change / step
        self.merit.predicted = self._predict(found, normal, g, projector.variances, step)
        curvature = self.space.pairing(found.model_change, found.step)
        self.merit.penalty.reweigh(self._predicted, curvature, normal.multipliers[self._curved])
        return found.step, found.solved or self._has_nothing_to_gain(model)

    def _predict(
        self, found: Solution, normal: NormalStep, g: Vector, variances: Vector, step: float
    ) -> Prediction:
        space = self.space
        d = found.step
        curved = self._curved
        change = self._rows.times(space, d)[curved]
        after = evolve(self._here, values=self._here.values + change)
        squares = self._rows.gram(space, variances).diagonal()[curved]
        return Prediction(
            step=step,
            multipliers=found.multipliers[curved],
            change=change,
            fall=self._violations(self._here) - self._violations(after),
            slope_of_f=space.pairing(g, d),
            length=space.norm(d),
            normal_length=space.norm(normal.step),
            correctable=np.sqrt(squares * space.pairing(d / variances, d)),
        )

    def _violations(self, at: Linearisation) -> Vector:
        return self.nonlinear.violations(at)

    def _eases(self, g: Vector, d: Vector) -> bool:
        """The way back to the rows may well go uphill."""
        return not self._predicted.normal_length and super()._eases(g, d)

    # The search

    def local_descent(self) -> float:
        predicted = self._predicted
        gain = 0.0 if self.space.comm.rank else self.merit.penalty.gain(predicted)
        return super().local_descent() - gain / predicted.step

    def steepness(self, slope: float) -> float:
        predicted = self._predicted
        return max(self.state.g_length, -slope * predicted.step / predicted.length)

    def assess(self, trial: Trial, g: Vector, at: Linearisation) -> Trial:
        """The trial as the search is to see it, with φ and its slope."""
        self._last = Reached(trial.step, trial.value, at)
        violations = self._violations(at)
        feasibility = self.merit.feasibility
        if feasibility.is_near(violations) and feasibility.is_best(trial.value, violations):
            x = self.point(trial.step)
            feasibility.keep(x, trial.value, g, violations, self.progress.simulations)
        weights = self.merit.penalty.weights
        sides = np.sign(at.values - at.values.clip(*self.nonlinear.limits(at)))
        value = trial.value + self._rise_of_penalty(at)
        slope = trial.slope + (weights * sides) @ self._rates(at)
        return Trial(trial.step, float(value), float(slope))

    def _rise_of_penalty(self, at: Linearisation) -> float:
        """wᵀ(v₊ − v), by which φ differs from f there."""
        rises = self._violations(at) - self._violations(self._here)
        return float(self.merit.penalty.weights @ rises)

    def _rates(self, at: Linearisation) -> Vector:
        return self.space.comm.allreduce(at.jacobian @ self.state.d)

    def keep_as_lowest(self) -> None:
        self.merit.lowest = self._last

    def vouches_for(self, line: Line, trial: Trial) -> bool:
        """φ has kinks, at which no step could meet the condition on the slope."""
        if trial.failed:
            return False
        reached = self._reached(trial.step)
        violations = self._violations(reached.rows)
        if not (self._rows_matter or violations.any()):
            return False
        if line.decreases(trial):
            return True
        predicted = self._predicted
        rise = reached.f - self.progress.f
        change = reached.rows.values - self._here.values
        is_whole = trial.step == predicted.step
        return is_whole and self.merit.penalty.forgives(predicted, rise, change, violations)

    # The pair

    def _reached(self, step: float) -> Reached:
        last = self._last
        reached = last if last is not None and last.step == step else self.merit.lowest
        assert reached is not None
        return reached

    def accept(self, line: Line, trial: Trial, g: Vector) -> AcceptedStep:
        """The step as one on the Lagrangian."""
        space = self.space
        now = self.progress
        d = self.state.d
        there = self._reached(trial.step).rows
        multipliers = self._limited_multipliers(g)
        self._pull = self._as_gradient(multipliers @ (there.jacobian - self._here.jacobian))
        first = space.dot(now.g, d) + multipliers @ self._rates(self._here)
        last = space.dot(g, d) + multipliers @ self._rates(there)
        penalty = self._rise_of_penalty(there)
        value = trial.value - penalty + multipliers @ (there.values - self._here.values)
        end = Trial(trial.step, float(value), float(last))
        return super().accept(line._replace(slope=float(first)), end, g)

    def _limited_multipliers(self, g: Vector) -> Vector:
        """Far from the rows, λ grows with W⁻¹ d, and W⁻¹ would grow with λ in its turn."""
        assert self.state.model_change is not None
        predicted = self._predicted
        stiffness = predicted.step * self._as_gradient(self.state.model_change)
        *slopes, largest = self.space.measure(
            [(v, "metric") for v in (self.progress.g, g, stiffness)]
        )
        share = max(slopes) / largest if largest > max(slopes) else 1.0
        return share * predicted.multipliers

    def correction(self, accepted: AcceptedStep, g: Vector) -> Correction:
        return super().correction(accepted, g + self._pull)

    def skip(self, accepted: AcceptedStep, g: Vector) -> None:
        now = self.progress
        reached = self._reached(accepted.end.step)
        self._note_prediction(reached)
        now.x[:] = self.point(reached.step)
        now.g[:] = g
        now.f = reached.f
        self._last = self.merit.lowest = None
        self._pull = 0.0
        self._arrive(reached.rows)
        self.update_active_set()

    def _note_prediction(self, reached: Reached) -> None:
        predicted = self._predicted
        penalty = self.merit.penalty
        share = reached.step / predicted.step
        errors = reached.rows.values - self._here.values - share * predicted.change
        gain = share * penalty.gain(predicted)
        error = float(penalty.weights @ abs(errors)) / gain if gain > 0 else math.inf
        self.merit.trust.note(share, share * predicted.length, predicted.normal_length, error)


class DiagonalLinearisedPath(LinearisedPath):
    is_diagonal = True
