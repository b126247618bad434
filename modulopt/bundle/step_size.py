"""The proximal parameter t τ, and every rule that changes it.

τ is what the run has learnt of the curvature, and lasts from one centre to the next. t belongs to
the searches around one centre, and is 1 again after a move.
"""

import math

from attrs import define

_FROM_KNOWN_POINT = 0.3  # as the curved search retreats in its bracket
_AFTER_STALL = 4.0  # as the curved search shortens after a run of null steps
_ENLARGEMENT = 4.0  # as the curved search extrapolates
_ATTENUATION = 10.0  # Kiwiel's (2006)
_WITHIN_MAX_STEP = 0.9  # the step is not linear in t, so aim short of the limit
_OF_INHERITED = 0.3  # a warm start's τ suited a model that had all its cuts
_LEAST_OF_GUESS = 1e-12
_LARGEST_T = 1e18


@define
class StepSize:
    t: float = 1.0
    tau: float = math.nan  # 1 / μ
    capped: bool = False  # max_step has shortened the pending trial
    had_null_step: bool = False  # at this centre
    before_attenuation: float | None = None  # t, before noise made it rise at this centre

    @property
    def proximal(self) -> float:
        """t τ."""
        return self.t * self.tau

    @property
    def is_attenuated(self) -> bool:
        """If so, t may not fall until the centre moves, or the noise would rule again."""
        return self.before_attenuation is not None

    @property
    def may_enlarge(self) -> bool:
        return self.t < _LARGEST_T

    # τ

    def restart(self, tau: float) -> None:
        """Begin with this τ, at x0 or in another metric."""
        self.t = 1.0
        self.tau = tau

    def inherit(self, tau: float) -> None:
        """In place of the guess at x0, which bounds it: a parent that ran off has a vanishing τ."""
        self.tau = max(_OF_INHERITED * tau, _LEAST_OF_GUESS * self.tau)

    def learn(self, tau: float) -> None:
        """Take the τ that the metric's update gives for the next centre."""
        self.tau = tau

    def restrain(self, share: float) -> None:
        self.tau *= share

    # t

    def choose(self, t: float) -> None:
        """Take the search's next t, or go back to an earlier one."""
        self.t = t

    def after_null_step(self, proposed: float, tried: float) -> None:
        self.had_null_step = True
        self.t = max(proposed, tried) if self.is_attenuated else proposed

    def after_stall(self) -> None:
        """A smaller t makes the subproblem better posed."""
        if not self.is_attenuated:
            self.t /= _AFTER_STALL

    def after_move(self) -> None:
        self.t = 1.0
        self.had_null_step = False
        self.before_attenuation = None

    def leave_known_point(self) -> None:
        self.t *= _FROM_KNOWN_POINT

    def enlarge(self) -> None:
        self.t *= _ENLARGEMENT

    def attenuate(self) -> None:
        """Noise has made the predicted decrease negative, and a longer step outgrows it."""
        self.before_attenuation = self.before_attenuation or self.t
        self.t *= _ATTENUATION

    def cap(self, length: float, max_step: float) -> None:
        self.t = self.t * _WITHIN_MAX_STEP * max_step / length
        self.capped = True

    def uncap(self) -> None:
        self.capped = False
