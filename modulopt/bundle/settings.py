"""The settings of N1CV2 that its iteration reads."""

from typing import NamedTuple

from modulopt.stopping.base import KEPT_VALUES, StoppingTest

ROUNDING = 1e-12  # the relative error of an exact simulator


class Settings(NamedTuple):
    """`as_in_manual` leaves out the rules that the classic call does not have."""

    tolerance: float
    relative_gap: float | None
    stopping: StoppingTest | None
    target: float | None
    noise: float
    x_resolution: float | None
    max_step: float | None
    expected_decrease: float | None
    as_in_manual: bool

    @property
    def is_noisy(self) -> bool:
        """Whether f may be too low by more than rounding, so that an error may be negative."""
        return self.noise > ROUNDING

    @property
    def declared_noise(self) -> float:
        return self.noise if self.is_noisy else 0.0

    @property
    def kept_values(self) -> int:
        """Of f, for a stopping test."""
        return max(KEPT_VALUES, 0 if self.stopping is None else self.stopping.needs_past_f)
