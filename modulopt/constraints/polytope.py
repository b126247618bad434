"""The steps d that a box and some rows allow from a point: low ≤ d ≤ high, lower ≤ A d ≤ upper."""

from typing import Self

import numpy as np
from attrs import evolve, frozen

from modulopt._arrays import EPSILON, Vector
from modulopt.constraints.box import Box
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space

ACTIVE = 1000 * EPSILON  # of |A| |x|: a row that is so near a limit is on it
_ROUNDINGS_OF_X = 4  # and likewise, in the precision of x


@frozen(eq=False)
class Polytope:
    space: Space
    box: Box
    rows: Rows
    lower: Vector
    upper: Vector
    sizes: Vector  # |A| |x|

    @classmethod
    def around(cls, space: Space, room: Box, rows: Rows, x: Vector, share: float = ACTIVE) -> Self:
        """`room` is that of the box. A fresh A x keeps the errors of the steps from adding up."""
        values = rows.times(space, x)
        return cls.at(space, room, rows, values, rows.sizes(space, abs(x)), share)

    @classmethod
    def at(
        cls, space: Space, room: Box, rows: Rows, values: Vector, sizes: Vector, share: float
    ) -> Self:
        """From a point at which the rows have these values."""
        near = (share + _ROUNDINGS_OF_X * space.epsilon) * sizes
        lower, upper = (
            np.where(abs(limit - values) <= near, 0.0, limit - values)
            for limit in (rows.lower, rows.upper)
        )
        return cls(space, room, rows, lower, upper, sizes)

    def cone(self, d: Vector) -> Self:
        """The directions in which one can go on from the step `d`."""
        values = self.rows.times(self.space, d)
        near = ACTIVE * (self.sizes + self.rows.sizes(self.space, abs(d)))
        low = np.where(d <= self.box.lower, 0.0, -np.inf)
        high = np.where(d >= self.box.upper, 0.0, np.inf)
        is_equation = self.lower == self.upper
        return evolve(
            self,
            box=Box(low, high),
            lower=np.where(is_equation | (values <= self.lower + near), 0.0, -np.inf),
            upper=np.where(is_equation | (values >= self.upper - near), 0.0, np.inf),
            sizes=np.zeros_like(self.sizes),
        )

    def holding(self, d: Vector, free: Vector, multipliers: Vector) -> Self:
        """The face on which the other variables, and the rows with a multiplier, stay as at `d`."""
        return evolve(
            self,
            box=Box(np.where(free, self.box.lower, d), np.where(free, self.box.upper, d)),
            lower=np.where(multipliers > 0, self.upper, self.lower),
            upper=np.where(multipliers < 0, self.lower, self.upper),
        )

    def limits(self, multipliers: Vector, otherwise: Vector | float = 0.0) -> Vector:
        """The limit that each multiplier's sign names."""
        signed = np.where(multipliers < 0, self.lower, otherwise)
        return np.where(multipliers > 0, self.upper, signed)

    def step_to_boundary(self, d: Vector) -> float:
        """The t at which t d meets the limit of a row."""
        rates = self.rows.times(self.space, d)
        noise = (ACTIVE + self.space.epsilon) * self.rows.sizes(self.space, abs(d))
        moving = abs(rates) > noise
        return float((self.limits(rates)[moving] / rates[moving]).min(initial=np.inf))
