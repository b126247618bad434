"""The point at which a search has failed: whether it is a minimum, as far as f can show."""

import math
from typing import NamedTuple

from modulopt._arrays import EPSILON, SINGLE_PRECISION
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.stopping.condition import Condition, ratio
from modulopt.stopping.guard import RELATIVE_GRADIENT_TOL, RESIDUAL_TOL, Guard

_NEARLY = 20.0  # how far an acceptable point may miss the guard. With 1, 15 successes are lost
_NEAR_STEP = 1e-2  # without it, there is 1 more false success
_NEAR_RESIDUAL = 1e-5  # without it, exact fits in float32 end as failures
_FALLEN = 1e-2  # a reduction of ‖g‖ that a kink lacks
_LOWER = 1e-1  # and one that a point with no descent lacks
_PARABOLA = 20.0  # kinks are at 40 or more. Without its rule, 22 good points are called failures
_LEAST_GAIN = 1e-10  # of |f|, for a restart
_LEAST_RATE = 1e-6  # and for each of its simulations. It takes kinks from 2187 to under 600


class Grounds(NamedTuple):
    """The ways in which x may be a minimum. Each has the conditions that make it true, or none."""

    optimal: list[Condition]
    nearly_stationary: list[Condition]
    stationary_where_explored: list[Condition]
    nearly_zero: list[Condition]
    within_noise: list[Condition]

    def stationary(self, exhausted: bool) -> list[Condition]:
        """Restarts that are `exhausted` show that the upper typical values were too large."""
        return self.stationary_where_explored if exhausted else self.nearly_stationary

    def acceptable(self, exhausted: bool) -> list[Condition]:
        """x is as good as the noise in f allows."""
        last_resort = self.within_noise if exhausted else []
        return self.stationary(exhausted) or self.nearly_zero or last_resort


class Failure(NamedTuple):
    """What is measured there."""

    cause: Cause
    guard: Guard  # its step is the one to where the search's slopes put the minimum
    noise: float  # ε
    jump: float  # the largest in f, over a step that hardly moves x
    trial_gain: float  # how far the best trial is below f
    reduction: float  # ‖g‖ / ‖g(x0)‖
    precision: float = SINGLE_PRECISION  # of f, at best
    kinked: bool = False  # the slope jumps between two trials
    is_held: bool = False  # the bounds take up all of g, but for its rounding
    promises_little: bool = True  # the slopes predict little decrease, beside the run's

    @property
    def _is_stuck(self) -> bool:
        """A large constant makes any gradient small, so no trial may have found a way down."""
        limit = self.guard.small_gradient.limit * abs(self.guard.f)
        by_rounding = self.cause in (Cause.NOISE, Cause.NO_DESCENT)
        return by_rounding and self.trial_gain <= limit

    @property
    def _near_pole(self) -> bool:
        """There |f| is tiny beside its sensitivity too."""
        return self.guard.f < 0 and self.reduction > 1 / _FALLEN

    def may_be_plateau(self) -> bool:
        guard = self.guard
        return bool(guard.small_gradient and not guard.small_model_error and not guard.negligible)

    def has_stalled(self, gain: float, simulations: int) -> bool:
        """Whether a restart has gained nothing, or less than its simulations were worth."""
        f = abs(self.guard.f)
        paid = 0 if self.cause is Cause.FAILED_SIMULATION else simulations
        worth = _LEAST_RATE * min(f, self.guard.sensitivity.lower) * paid
        return gain <= max(self.noise, _LEAST_GAIN * f, worth)

    def grounds(self, step_is_informed: bool) -> Grounds:
        sensitivity = self.guard.sensitivity
        flat = self._flat() if step_is_informed else []
        # A g that is wrong about a large decrease cannot vouch for x, nor can a coarse resolution.
        is_wrong = self.cause is Cause.WRONG_GRADIENT and not self.promises_little
        can_vouch = not is_wrong and self.cause is not Cause.RESOLUTION
        return Grounds(
            optimal=(self._zero_residual() or flat or self._only_rounding()) if can_vouch else [],
            nearly_stationary=self._nearly_stationary(sensitivity.upper),
            stationary_where_explored=self._nearly_stationary(sensitivity.explored),
            nearly_zero=self._nearly_zero(),
            within_noise=self._within_noise(),
        )

    def _zero_residual(self) -> list[Condition]:
        guard = self.guard
        sensitivity = guard.sensitivity.present
        zero = guard.residual(guard.f, sensitivity, guard.tolerance_factor * RESIDUAL_TOL)
        # At a kink f falls to nothing and g does not. Nor does g at a start that is a solution.
        solved_at_x0 = guard.residual(guard.initial_f, sensitivity, _NEAR_RESIDUAL)
        smooth = (self.reduction < _FALLEN or solved_at_x0) and not self._near_pole
        return _if_all(zero, guard.small_step) if smooth else []

    def _flat(self) -> list[Condition]:
        """g is small, and the step is short beside the upper typical values."""
        guard = self.guard
        if not self._is_stuck or guard.diverging:
            return []
        short = Condition(guard.small_step.name, guard.step.upper, guard.small_step.limit)
        return _if_all(guard.small_gradient, short)

    def _only_rounding(self) -> list[Condition]:
        """The subproblem's answer is to stay here, and g agrees."""
        stays = self.cause is Cause.NO_DESCENT and self.is_held and not self.guard.diverging
        return _if_all(self.guard.small_gradient) if stays else []

    def _nearly_stationary(self, sensitivity: float) -> list[Condition]:
        guard = self.guard
        near = guard.step.upper <= guard.tolerance_factor * _NEAR_STEP
        if not (self._is_stuck and (near or self.reduction < _FALLEN or self.is_held)):
            return []
        limit = _NEARLY * RELATIVE_GRADIENT_TOL
        return _if_all(Condition("the relative gradient", ratio(sensitivity, abs(guard.f)), limit))

    def _nearly_zero(self) -> list[Condition]:
        guard = self.guard
        if self._near_pole:
            return []
        zero = guard.residual(guard.f, guard.sensitivity.present, _NEAR_RESIDUAL)
        all_noise = Condition("|f| over its noise", ratio(abs(guard.f), self.jump), _NEARLY)
        return _if_all(zero or all_noise, guard.small_step)

    def _within_noise(self) -> list[Condition]:
        """On a parabola of depth Δ, a point that is ε above the minimum has S ≈ 2 √(ε Δ)."""
        guard = self.guard
        near = guard.step.lower <= _NEAR_STEP * math.sqrt(self.precision / SINGLE_PRECISION)
        if not (self._is_stuck and near and self.reduction < _LOWER):
            return []
        noise = max(self.noise, EPSILON * (abs(guard.f) + guard.sensitivity.upper))
        limit = _PARABOLA * math.sqrt(noise) * math.sqrt(max(guard.initial_f - guard.f, 0.0))
        return _if_all(Condition("the sensitivity of f to x", guard.sensitivity.lower, limit))


def _if_all(*conditions: Condition) -> list[Condition]:
    return list(conditions) if all(conditions) else []
