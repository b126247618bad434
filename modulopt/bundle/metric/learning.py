"""A diagonal proximal metric, learnt from the subgradients.

A variable whose entries of g are always a thousand times another's is in a thousand times larger a
unit, and should take steps a thousand times shorter. With ‖g‖²_D = Σ Dᵢ gᵢ², each answer adds
gᵢ² / ‖g‖²_D to qᵢ, so that all cuts count alike however steep they are, and the metric wanted is
Dᵢ ∝ 1 / qᵢ. This is AdaGrad's scaling (Duchi, Hazan and Singer, 2011), on normalised subgradients.
"""

import math

import numpy as np
from attrs import define, frozen

from modulopt._arrays import Vector
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.geometry.space import Space

# The evidence counts 216 tuned runs of benchmarks.bundle_verdicts. All are solved, in 1.35 times
# the calls that they take in one unit. With no learning, 132 are, in 3.6 times the calls.
_FIRST_ANSWERS = 3
_UNSEEN = 1e-12  # of the largest √q: a smaller entry is rounding noise, or has always been 0
# The spread of √q at which learning begins. 10 gains nothing, and disturbs more runs.
_MIXED = 100.0
_ALIKE = 3.0  # entries within this factor of the median are taken as alike,
_VERY_MIXED = 1000.0  # up to this spread. At every spread, that takes 1.47 times the calls
_WORTH_CHANGING = 4.0  # a change of D rebuilds the Gram matrix. 100 takes 1.38 times the calls
_MOST_GROWTH = 16.0  # of an entry of D, in one change. With no limit, 1.40 times the calls
_FAR_STEEPER = 100.0  # a growth of ‖g‖ that no kink gives, but the far side of Σ cosh xᵢ does
_FIRST_WAIT = 10  # answers
_BINS = 256  # in which the median of ln √q is found, by one sum over the MPI ranks


@frozen(eq=False)
class AdaptiveProximalMetric(ProximalMetric):
    """N1CV2's default preconditioner, which learns the variables' units from the subgradients.

    It is a plain `ProximalMetric` until the entries of g prove to differ a hundredfold. It goes
    back to that if a step shows that they differed by curvature, and not by their units. It starts
    from any ``diagonal``, ``scale`` or diagonal inner product. In other inner products it learns
    nothing.

    Examples
    --------
    >>> units = np.array([1e4, 1e-4])
    >>> def fun(x):
    ...     return 1 + abs(units * x - 1).sum(), units * np.sign(units * x - 1)
    >>> solver = mo.N1CV2(preconditioner=mo.AdaptiveProximalMetric())
    >>> round(solver.minimize(fun, [0, 0]).f, 6)
    1.0
    """


@define
class Units:
    """What has been learnt."""

    diagonal: Vector | None = None  # D, which multiplies the part's own; None is the identity
    squares: Vector | None = None  # q
    answers: int = 0  # that are in q; it is negative while a wait has yet to gather any
    needed: int = _FIRST_ANSWERS
    spread: float = 1.0  # the largest max √q / min √q so far
    last_norm: float = math.inf  # ‖g‖_D of the last answer
    plain_tau: float = math.nan  # the last t τ that was used with the identity
    wait: int = _FIRST_WAIT


class UnitLearner:
    """`weights` turn the squares of g's entries into the terms of ‖g‖² before any learning."""

    def __init__(self, space: Space, weights: Vector | float, units: Units) -> None:
        self._space, self._weights, self.units = space, weights, units

    def norm(self, g: Vector, diagonal: Vector | None) -> float:
        """‖g‖_D."""
        factor = self._weights if diagonal is None else self._weights * diagonal
        return self._space.norm(g * np.sqrt(factor), "two")

    def is_far_steeper(self, g: Vector, at_centre: Vector) -> bool:
        """Whether a step in the learnt metric has met a far steeper g than any near it."""
        diagonal = self.units.diagonal
        usual = max(self.units.last_norm, self.norm(at_centre, diagonal))
        return self.norm(g, diagonal) > _FAR_STEEPER * usual

    def reset(self) -> None:
        """Go back to the identity, and wait twice as long as the last time to learn again."""
        units, half = self.units, self.units.wait // 2
        units.diagonal, units.squares, units.spread = None, None, 1.0
        units.answers, units.needed, units.wait = -half, half, 2 * units.wait

    def observe(self, g: Vector, sizes: Vector) -> Vector | None:
        """Take in g, and its entries' `sizes`. Return a better D, up to a factor, if any."""
        units = self.units
        units.last_norm = norm = self.norm(g, units.diagonal)
        if sizes is not g:
            norm = self.norm(sizes, units.diagonal)
        if not 0 < norm < math.inf:
            return None
        units.answers += 1
        if units.answers > 0:
            terms = self._weights * (sizes / norm) ** 2
            units.squares = terms if units.squares is None else units.squares + terms
        if units.answers < units.needed or (wanted := self._wanted()) is None:
            return None
        change = wanted if units.diagonal is None else wanted / units.diagonal
        least, most = self._extremes(change)
        return wanted if most > _WORTH_CHANGING * least else None

    def _wanted(self) -> Vector | None:
        units = self.units
        assert units.squares is not None
        sizes = np.sqrt(units.squares)
        seen = sizes > _UNSEEN * self._space.norm(sizes, "sup")
        least, most = self._extremes(sizes[seen])
        units.spread = max(units.spread, most / least)
        if units.spread < _MIXED:
            return None
        logs = np.log(sizes, where=seen, out=np.zeros_like(sizes))
        logs = (logs - self._median(logs[seen], math.log(least), math.log(most))) * seen
        if units.spread < _VERY_MIXED:
            logs -= logs.clip(-math.log(_ALIKE), math.log(_ALIKE))
        return np.asarray(np.exp(-2 * logs))

    def _extremes(self, v: Vector) -> tuple[float, float]:
        own = [-float(v.min(initial=np.inf)), float(v.max(initial=0))]
        negated, most = self._space.comm.reduce([], own)
        return -negated, most

    def _median(self, values: Vector, least: float, most: float) -> float:
        width = (most - least) / _BINS or 1.0
        bins = ((values - least) / width).clip(0, _BINS - 1).astype(np.intp)
        below = self._space.comm.allreduce(
            np.bincount(bins, minlength=_BINS).astype(float)
        ).cumsum()
        middle = np.searchsorted(below, [below[-1] / 2, below[-1] / 2 + 0.25])
        return float(least + (middle.mean() + 0.5) * width)

    def adopt(self, wanted: Vector, factor: float) -> None:
        """`factor` keeps the subgradients' lengths. No variable's step may grow too fast."""
        units, now = self.units, self.units.diagonal
        units.diagonal = np.minimum(factor * wanted, _MOST_GROWTH * (1 if now is None else now))
