"""A multiple of the identity for H⁰."""

from typing import ClassVar

from attrs import field, frozen

from modulopt._arrays import Vector
from modulopt.geometry.space import Space
from modulopt.preconditioners.base import Pair, Preconditioner


@frozen
class ScalarPreconditioner(Preconditioner):
    """H⁰ = δ I, with δ = ⟨y, s⟩ / ⟨y, y⟩ from the newest pair: M1QN3's SIS mode.

    Examples
    --------
    >>> mo.M1QN3(preconditioner=mo.ScalarPreconditioner()).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    _by_default: bool = field(default=False, kw_only=True, eq=False, repr=False)

    takes_bounds: ClassVar[bool] = True

    @property
    def by_default(self) -> bool:
        return self._by_default

    def start(self, space: Space) -> float:
        return 1.0

    def update(self, state: float, space: Space, pair: Pair) -> float:
        return pair.scaling

    def apply(self, state: float, space: Space, v: Vector) -> Vector:
        v *= state
        return v

    def apply_inverse(self, state: float, space: Space, step: Vector) -> Vector:
        return space.derivative(step) / state
