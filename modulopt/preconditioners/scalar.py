"""A multiple of the identity for H⁰."""

from attrs import frozen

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

    def start(self, space: Space) -> float:
        return 1.0

    def update(self, state: float, space: Space, pair: Pair) -> float:
        return pair.scaling

    def apply(self, state: float, space: Space, v: Vector) -> Vector:
        v *= state
        return v
