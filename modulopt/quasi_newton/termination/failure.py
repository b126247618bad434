"""The point at which a search has failed: whether it is a minimum, as far as f can show."""

import math
from typing import NamedTuple

from modulopt._arrays import EPSILON
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.stopping.condition import Condition, ratio
from modulopt.stopping.guard import RESIDUAL_TOL, Guard

_NEARLY = 20.0  # how far an acceptable point may miss the guard. With 1, 15 successes are lost
_NEAR_STEP = 1e-2  # without it, there is 1 more false success
_NEAR_RESIDUAL = 1e-5  # without it, exact fits in float32 end as failures
_FALLEN, _LOWER = 1e-2, 1e-1  # reductions of ‖g‖ that a kink, and a point with no descent, lack
_PARABOLA = 20.0  # kinks are at 40 or more. Without its rule, 22 good points are called failures
_LEAST_GAIN = 1e-10  # of |f|, for a restart
_LEAST_RATE = 1e-6  # and for each of its simulations. It takes kinks from 2187 to under 600


class Failure(NamedTuple):
    """What is measured there. A judgement gives the conditions that make it true, or none."""

    cause: Cause
    guard: Guard  # its step is the one to where the search's slopes put the minimum
    noise: float  # ε
    jump: float  # the largest in f, over a step that hardly moves x
    trial_gain: float  # how far the best trial is below f
    reduction: float  # ‖g‖ / ‖g(x0)‖

    @property
    def _is_stuck(self) -> bool:
        """A large constant makes any gradient small, so no trial may have found a way down."""
        limit = self.guard.small_gradient.limit * abs(self.guard.f)
        return self.cause is Cause.NOISE and self.trial_gain <= limit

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

    def optimal(self, step_is_informed: bool) -> list[Condition]:
        """f is zero or g is small, and the step is short. The latter needs a step from pairs."""
        guard = self.guard
        zero = guard.residual(
            guard.f, guard.sensitivity.present, guard.tolerance_factor * RESIDUAL_TOL
        )
        # At a kink f falls to nothing and g does not. Nor does g at a start that is a solution.
        solved_at_x0 = guard.residual(guard.initial_f, guard.sensitivity.present, _NEAR_RESIDUAL)
        smooth = (self.reduction < _FALLEN or solved_at_x0) and not self._near_pole
        flat = [guard.small_gradient, guard.small_step._replace(value=guard.step.upper)]
        vouched = self._is_stuck and step_is_informed and not guard.diverging
        return _first([zero, guard.small_step] if smooth else [], flat if vouched else [])

    def nearly_stationary(self, exhausted: bool) -> list[Condition]:
        """Restarts that are `exhausted` show that the upper typical values were too large."""
        guard = self.guard
        near = guard.step.upper <= guard.tolerance_factor * _NEAR_STEP
        if not (self._is_stuck and (near or self.reduction < _FALLEN)):
            return []
        sensitivity = guard.sensitivity.explored if exhausted else guard.sensitivity.upper
        gradient = guard._replace(tolerance_factor=_NEARLY).small_gradient
        return _first([gradient._replace(value=ratio(sensitivity, abs(guard.f)))])

    def _nearly_zero(self) -> list[Condition]:
        guard = self.guard
        zero = guard.residual(guard.f, guard.sensitivity.present, _NEAR_RESIDUAL)
        all_noise = Condition("|f| over its noise", ratio(abs(guard.f), self.jump), _NEARLY)
        ways = [zero, guard.small_step], [all_noise, guard.small_step]
        return [] if self._near_pole else _first(*ways)

    def _within_noise(self) -> list[Condition]:
        """On a parabola of depth Δ, a point that is ε above the minimum has S ≈ 2 √(ε Δ)."""
        guard, sensitivity = self.guard, self.guard.sensitivity
        if not (self._is_stuck and guard.step.lower <= _NEAR_STEP and self.reduction < _LOWER):
            return []
        noise = max(self.noise, EPSILON * (abs(guard.f) + sensitivity.upper))
        limit = _PARABOLA * math.sqrt(noise) * math.sqrt(guard.initial_f - guard.f)
        return _first([Condition("the sensitivity of f to x", sensitivity.lower, limit)])

    def acceptable(self, exhausted: bool) -> list[Condition]:
        """x is as good as the noise in f allows."""
        plainly = self.nearly_stationary(exhausted) or self._nearly_zero()
        return plainly or (self._within_noise() if exhausted else [])


def _first(*ways: list[Condition]) -> list[Condition]:
    return next((way for way in ways if way and all(way)), [])
