"""The next pair audits the last rescaling, which a g that is off by a factor would mislead.

If s̄ was divided by r̄, one Hessian gives ⟨s, ȳ⟩ = r̄ ⟨s̄, y⟩, and a changing one about ⟨s̄, y⟩.
"""

from collections.abc import Callable

from attrs import define

from modulopt.quasi_newton.matrix.corrections import Correction

_CLEARLY = 0.01  # how much nearer the first of those must be


@define
class Audit:
    rescaling: float = 1.0  # r̄, if the newest pair was rescaled by much
    misled: bool = False  # and so pairs are stored plain, until f looks quadratic again

    def reviewed(
        self, fix: Correction, curvature: float, overlaps: Callable[[], tuple[float, float]]
    ) -> Correction:
        """`fix`, or else the plain pair of that `curvature`. `overlaps` gives the two products."""
        if fix.looks_quadratic:
            self.rescaling = 1.0
            self.misled = False
            return fix
        if self.rescaling != 1:
            step_with_last, last_with_change = overlaps()
            if_constant = abs(step_with_last - self.rescaling * last_with_change)
            self.misled = if_constant < _CLEARLY * abs(step_with_last - last_with_change)
        if self.misled:
            self.rescaling = 1.0
            return Correction(curvature)
        self.rescaling = fix.curvature_ratio
        return fix

    def forget_pair(self) -> None:
        """The newest pair is no longer the one that was rescaled."""
        self.rescaling = 1.0
