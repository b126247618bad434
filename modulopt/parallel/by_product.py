"""Ranks that meet only in an inner product of the caller's, which sums over them.

Take a fixed vector e, and let e_r be its slice on rank r, with zeros elsewhere. If each rank knows
c_r = ⟨e_r, e⟩, one product adds up any numbers a_r:

    Σ a_r = ⟨Σ (a_r / c_r) e_r, e⟩.

A census finds the c_r, by halving the ranks at random until each is alone. A rank that adds nothing
to the product hears the totals, but is not heard.
"""

import math
import random
from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np

from modulopt._arrays import Vector
from modulopt.parallel.communicator import Communicator

Product: TypeAlias = Callable[[Vector, Vector], float]

_ROUNDING = 1e-9  # of a product. One that is noisier only makes the census longer
_COIN_TOSSES = 40  # two ranks toss alike so many times in one run of 1e12
_ACCURACY = 1e-4  # that a sum must have, which one in single precision does
# It stands for what is not finite, which would trip the caller's traps, or spoil a coupled product.
_VAST = 1e280
_BEYOND = 1e270


class ByProduct(Communicator):
    """There is no alarm, so the callers must agree on an error before they raise it."""

    def __init__(self, product: Product, length: int) -> None:
        self._product = product
        self._random = random.SystemRandom()  # the ranks may have seeded any other alike
        self.probe: Vector = 1.5 + np.cos(np.arange(length)) / 2  # e
        self._weight = 1.0  # c_r

    @classmethod
    def found(cls, product: Product, length: int) -> Self | None:
        """None if no other process adds to the product. That takes three calls of it."""
        ranks = cls(product, length)
        ranks._take_census()
        if ranks.size == 1:
            return None
        if not math.isclose(ranks._rough_sum(1.0), ranks.size, rel_tol=_ACCURACY):
            raise ValueError(
                "prosca sums over several ranks, but is not bilinear and positive on each one's "
                "slice, so it cannot add up what the solver needs"
            )
        return ranks

    def _times(self, factor: float) -> float:
        return self._product(factor * self.probe, self.probe)

    def _anyone(self, flag: bool) -> bool:
        own = flag * self.probe
        return self._product(own, own) > 0

    def _take_census(self) -> None:
        self.size = 0
        groups = [True]  # for each, whether this rank is in it
        while groups:
            is_member = groups.pop()
            weight = self._times(is_member)
            if halves := self._halves(is_member, weight):
                groups += halves
                continue
            if is_member:
                self.rank = self.size
                self._weight = weight or math.inf
            self.size += 1

    def _halves(self, is_member: bool, weight: float) -> list[bool]:
        """Two groups that both have a rank; or none, if the group has only one."""
        factor = 1 + self._random.random()
        misfit = abs(self._times(is_member * factor) - factor * weight)
        if not self._anyone(is_member and misfit > _ROUNDING * abs(weight)):
            return []
        for _ in range(_COIN_TOSSES):
            heads = self._random.random() < 0.5
            halves = [is_member and heads, is_member and not heads]
            if all([self._anyone(half) for half in halves]):  # noqa: C419, as every rank calls both
                return halves
        return []

    def _rough_sum(self, share: float) -> float:
        return self._times(share / self._weight)

    def _sum(self, share: float) -> float:
        """A second pass makes it exact if only rank 0 has a share, as with f."""
        total = self._rough_sum(share if abs(share) < _BEYOND else _VAST)
        if not abs(total) < _BEYOND:
            return math.nan
        return total and total + self._rough_sum(share - total * (self.rank == 0))

    def _maximum(self, value: float) -> float:
        """The mean of the values above the last mean, until that leaves none out."""
        value = _VAST if math.isnan(value) else min(max(value, -_VAST), _VAST)
        count = self.size
        mean = self._rough_sum(value) / count
        is_left = True
        while count > 1:
            is_above = is_left and value > mean
            if not 0 < (above := round(self._rough_sum(is_above))) < count:
                break
            is_left = is_above
            count = above
            mean = self._rough_sum(value * is_left) / count
        mean += self._rough_sum((value - mean) * is_left) / count
        return mean if abs(mean) < _BEYOND else math.copysign(math.inf, mean)

    def reduce(self, sums: list[float], maxima: list[float]) -> list[float]:
        return [*(self._sum(float(share)) for share in sums), *map(self._maximum, maxima)]

    def allreduce(self, shares: Vector) -> Vector:
        return np.reshape(self.reduce(shares.ravel().tolist(), []), shares.shape)
