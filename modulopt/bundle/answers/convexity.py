"""Cuts that lie above f: noise, or else a violation of convexity."""

import numpy as np
from attrs import define

from modulopt._arrays import SINGLE_PRECISION, Vector
from modulopt.bundle.settings import Settings


@define
class Convexity:
    violation: float = 0.0  # the most that a cut has lain above f
    violations: int = 0  # the trials around this centre whose cuts did
    implied_noise: float = 0.0  # the least `noise` that would explain them

    def check(
        self, errors: Vector, slopes: Vector, level: float, centre_gap: float, settings: Settings
    ) -> float:
        """How far these cuts lie above f, beyond noise in f and single precision in g; or 0.

        `level` is the sum of the two |f| that the errors come from, and f at the centre is known to
        be too low by up to `centre_gap`. Unless declared noise explains a negative error, its sign
        is turned, in place.
        """
        if errors.min() >= 0:
            return 0.0
        slack = centre_gap + settings.noise * level + SINGLE_PRECISION * abs(slopes)
        excess = float(np.max(-errors, where=-errors > slack, initial=0))
        if excess:
            self.violation = max(self.violation, excess)
            self.implied_noise = max(self.implied_noise, 2 * excess / (level or excess))
        if excess or not (settings.is_noisy or centre_gap):
            np.abs(errors, out=errors)
        return excess

    def count_violation(self) -> None:
        self.violations += 1

    def after_move(self) -> None:
        self.violations = 0
