"""The settings of N1CV2 that its iteration reads."""

from typing import NamedTuple

ROUNDING = 1e-12  # the relative error of an exact simulator


class Settings(NamedTuple):
    """`as_in_manual` leaves out the rules that the classic call does not have."""

    tolerance: float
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
