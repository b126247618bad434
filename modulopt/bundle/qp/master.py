"""The proximal subproblem of a sum, which is its *master problem*:

    min ½ ‖u‖² + Σ rₖ   subject to   rₖ ≥ gⱼ·u − eⱼ for each cut j of term k,   lower ≤ u ≤ upper.

Its dual has a weight αⱼ ≥ 0 for each cut, and those of a term add up to 1. Any such weights give a
step and a certificate, so a solver may stop early.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import define

from modulopt._arrays import Vector


class MasterRows(NamedTuple):
    """Linear constraints on u."""

    matrix: Any
    lower: Vector
    upper: Vector
    project: Callable[[Vector], Vector]  # on them and the box


@define(slots=False)
class Master:
    rows: Any  # the gⱼ, in a sparse matrix
    errors: Vector
    owners: Vector  # the term of each cut
    lower: Vector
    upper: Vector
    constraints: MasterRows | None = None

    @cached_property
    def best(self) -> Vector:
        """Each term's cut of least error."""
        order = np.lexsort((self.errors, self.owners))
        return order[np.flatnonzero(np.diff(self.owners[order], prepend=-1))]

    def vertex(self) -> Vector:
        """The weights of those cuts alone."""
        alpha = np.zeros(self.errors.size)
        alpha[self.best] = 1
        return alpha

    def normalised(self, alpha: Vector) -> Vector:
        """A term that has no weight takes its best cut."""
        alpha = alpha + self.vertex() * (np.bincount(self.owners, alpha) == 0)[self.owners]
        return np.asarray(alpha / np.bincount(self.owners, alpha)[self.owners])

    def step(self, slope: Vector) -> Vector:
        """u, for the weighted sum of the rows."""
        if self.constraints is not None:
            return self.constraints.project(-slope)
        return (-slope).clip(self.lower, self.upper)

    def heights(self, alpha: Vector) -> Vector:
        """Of the cuts, at the step that these weights give."""
        return np.asarray(self.rows @ self.step(alpha @ self.rows) - self.errors)

    def excesses(self, alpha: Vector, heights: Vector) -> Vector:
        """By how much each cut is above its term's weighted mean."""
        return np.asarray(heights - np.bincount(self.owners, alpha * heights)[self.owners])

    def total(self, excesses: Vector) -> float:
        """The sum of each term's largest. With all the cuts' excesses, it is the duality gap."""
        largest = np.zeros(self.best.size)
        np.maximum.at(largest, self.owners, excesses)
        return float(largest.sum())
