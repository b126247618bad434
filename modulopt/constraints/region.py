"""What a run asks of the set in which x must stay."""

import numpy as np

from modulopt._arrays import Vector


class Region:
    """The whole space. A set with limits overrides each answer."""

    __slots__ = ()

    def project(self, x: Vector) -> Vector:
        """Move `x`, in place, to the nearest point of the set."""
        return x

    def is_one_point(self) -> bool:
        """Whether it leaves none of this rank's variables free."""
        return False

    def opposes(self, x: Vector, g: Vector) -> Vector:
        """The mask of the variables that a limit keeps from going down the gradient `g`."""
        return np.zeros(x.size, bool)

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """The part of `g` against which a step from `x` can go. It may be `g` itself."""
        return g

    def unbounded_part(self, v: Vector) -> Vector:
        """The part of a step `v` that meets no limit, however far it goes."""
        return v

    def without_active_infinities(self, x: Vector, g: Vector) -> Vector:
        """`g`, with 0 for what is not finite in a variable that a limit holds."""
        return g


OPEN = Region()
