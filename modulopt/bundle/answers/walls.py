"""Where the simulator fails: on a bound, as x ln x does at 0, or beyond a hidden wall."""

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space

_KEPT_OFF = 0.1  # of the centre's distance to a shut bound, which can thus shrink tenfold a move
_FAILURES, _OF_LAST = 5, 20  # so many failures, in so many trials, show a wall


@define
class Walls:
    shut: list[Vector] | None = None  # the masks of the lower and the upper bounds that failed
    failures: list[int] = Factory(list)  # the numbers of the last few other failed simulations

    def shut_bounds(self, space: Space, box: Box, centre: Vector, trial: Vector) -> bool:
        """Shut those that a failed trial touches and the centre does not. Say if there is one."""
        touched = [(trial == side) & (centre != side) for side in (box.lower, box.upper)]
        if not space.any(bool(touched[0].any() or touched[1].any())):
            return False
        self.shut = touched if self.shut is None else list(map(np.logical_or, self.shut, touched))
        return True

    def inner_box(self, box: Box, centre: Vector) -> Box:
        """The box of the subproblem, which keeps trials off the shut bounds."""
        if self.shut is None:
            return box
        lower, upper = (
            np.where(shut & np.isfinite(side), _short_of(side, centre), side)
            for shut, side in zip(self.shut, (box.lower, box.upper), strict=True)
        )
        return Box(lower, upper)

    def inherit(self, shut: list[Vector] | None) -> None:
        self.shut = shut

    def note_failure(self, simulation: int) -> None:
        self.failures = [*self.failures, simulation][-_FAILURES:]

    def is_blocking(self, simulations: int) -> bool:
        """Whether the last simulation failed, or several of the last few."""
        several = len(self.failures) == _FAILURES and simulations - self.failures[0] < _OF_LAST
        return several or simulations in self.failures


def _short_of(side: Vector, centre: Vector) -> Vector:
    inner = side + _KEPT_OFF * (centre - side)
    return np.where(inner == side, centre, inner)
