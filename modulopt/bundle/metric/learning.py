"""A diagonal proximal metric, learnt from the subgradients.

A variable whose entries of g are always a thousand times another's is in a thousand times larger a
unit, and should take steps a thousand times shorter. Its *size* sᵢ is the mean of |gᵢ| over the
answers in which that is not 0, each with the weight 1 / ‖g‖. The metric wanted is Dᵢ ∝ 1 / sᵢ².

An entry that is seldom nonzero, as most of a network dual's are, is thus not taken for a small
unit. The weights use the plain norm: with ‖g‖_D, an error in D would feed itself.
"""

import math

import numpy as np
from attrs import define, frozen

from modulopt._arrays import Vector
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.geometry.space import Space
from modulopt.stopping.condition import ratio

# The evidence counts 216 tuned runs of benchmarks.bundle_verdicts. All are solved, in 1.3 times the
# calls that they take in one unit. With no learning, 132 are, in 3.6 times the calls.
_FIRST_ANSWERS = 3
_UNSEEN = 1e-12  # of ‖g‖: a smaller entry is 0, or its rounding
_MIXED = 100.0  # the spread of the sizes at which learning begins. 10 disturbs more runs
_WORTH_CHANGING = 4.0  # a change of D rebuilds the Gram matrix. 100 takes a few more calls
_MOST_GROWTH = 16.0  # of an entry of D, in one change. With no limit, 1.13 times the calls
_FAR_STEEPER = 100.0  # a growth of ‖g‖ that no kink gives, but the far side of Σ cosh xᵢ does
_FIRST_WAIT = 10  # answers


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
    entry_sums: Vector | None = None  # Σ |gᵢ| / ‖g‖
    weight_sums: Vector | None = None  # Σ 1 / ‖g‖, over the answers in which gᵢ is not 0
    answers: int = 0  # that are in those sums; it is negative while a wait has yet to gather any
    needed: int = _FIRST_ANSWERS
    last_norm: float = math.inf  # ‖g‖_D of the last answer
    plain_tau: float = math.nan  # the last t τ that was used with the identity
    wait: int = _FIRST_WAIT


class UnitLearner:
    """`weights` turn the squares of g's entries into the terms of ‖g‖² before any learning."""

    def __init__(self, space: Space, weights: Vector | float, units: Units) -> None:
        self._space = space
        self._weights = weights
        self.units = units

    def norm(self, g: Vector, diagonal: Vector | None) -> float:
        """‖g‖_D."""
        factor = self._weights if diagonal is None else self._weights * diagonal
        return self._space.norm(g * np.sqrt(factor), "two")

    def is_far_steeper(self, g: Vector, nearby: Vector) -> bool:
        """Whether in the learnt metric g is far steeper than that one, and than the last answer."""
        diagonal = self.units.diagonal
        usual = max(self.units.last_norm, self.norm(nearby, diagonal))
        return self.norm(g, diagonal) > _FAR_STEEPER * usual

    def reset(self) -> None:
        """Go back to the identity, and wait twice as long as the last time to learn again."""
        units = self.units
        units.diagonal = None
        units.entry_sums = None
        units.weight_sums = None
        units.needed = units.wait // 2
        units.answers = -units.needed
        units.wait *= 2

    def observe(self, g: Vector, magnitudes: Vector) -> Vector | None:
        """Take in g, and its entries' `magnitudes`. Return a better D, up to a factor, if any."""
        units = self.units
        units.last_norm = self.norm(g, units.diagonal)
        entries = abs(magnitudes) * np.sqrt(self._weights)
        norm = self._space.norm(entries, "two")
        if not 0 < norm < math.inf:
            return None
        present = entries > _UNSEEN * norm
        units.answers += 1
        if units.answers > 0:
            self._gather(entries * present / norm, present / norm)
        if units.answers < units.needed:
            return None
        sizes = self._sizes()
        if units.diagonal is None and self._spread(sizes[present]) < _MIXED:
            return None
        wanted = self._wanted(sizes)
        change = wanted if units.diagonal is None else wanted / units.diagonal
        return wanted if self._spread(change) > _WORTH_CHANGING else None

    def _gather(self, entries: Vector, weights: Vector) -> None:
        units = self.units
        units.entry_sums = entries if units.entry_sums is None else units.entry_sums + entries
        units.weight_sums = weights if units.weight_sums is None else units.weight_sums + weights

    def _sizes(self) -> Vector:
        """They are 0 where nothing has been seen."""
        sums = self.units.entry_sums
        weights = self.units.weight_sums
        assert sums is not None
        assert weights is not None
        return np.divide(sums, weights, where=weights > 0, out=np.zeros_like(sums))

    def _wanted(self, sizes: Vector) -> Vector:
        """(s̄ / sᵢ)², with s̄ their geometric mean; and 1 where nothing has been seen."""
        seen = sizes > 0
        logs = np.log(sizes, where=seen, out=np.zeros_like(sizes))
        total, count = self._space.allreduce(float(logs.sum()), int(seen.sum()))
        return np.asarray(np.exp(2 * (total / count - logs) * seen))

    def _spread(self, v: Vector) -> float:
        """The largest entry over the least."""
        own = [-float(v.min(initial=np.inf)), float(v.max(initial=0))]
        negated_least, largest = self._space.comm.reduce([], own)
        return ratio(largest, -negated_least)

    def adopt(self, wanted: Vector, factor: float, g: Vector) -> None:
        """`factor` keeps the subgradients' lengths. No variable's step may grow too fast."""
        units = self.units
        limit = _MOST_GROWTH * (1 if units.diagonal is None else units.diagonal)
        units.diagonal = np.minimum(factor * wanted, limit)
        units.last_norm = self.norm(g, units.diagonal)

    def note_plain_step(self, tau: float) -> None:
        """The t τ to go back to, if the identity is about to be left."""
        if self.units.diagonal is None:
            self.units.plain_tau = tau
