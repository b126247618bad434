"""The cuts that a finished run leaves, and that can start another."""

from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from modulopt._arrays import EPSILON, Vector
from modulopt._extras import require
from modulopt._warnings import former_keywords, warn_renamed
from modulopt.geometry.space import Space

# An inherited error is a difference of large terms, and cancels again as the centre nears the cut.
# Without this margin, rounding lifts cuts above f, and 13 of 16 warm starts on an exact fit stall.
_INHERITED_ROUNDING = 16 * EPSILON


def inherited_errors(f: Vector | float, heights: Vector, slopes: Vector, terms: Vector) -> Vector:
    """The linearisation errors of a pool's cuts at a new centre, rounded up.

    `terms` are the `slopes`, with no cancelling between the variables.
    """
    margin = _INHERITED_ROUNDING * (np.abs(f) + abs(terms))
    return np.asarray(f - heights - slopes + margin)


def heights_of(f: Vector | float, errors: Vector) -> Vector:
    """The values of cuts at their centre, rounded down: f may be vast there, and they small."""
    return np.asarray(f - errors - _INHERITED_ROUNDING * abs(errors))


class AffineCuts(NamedTuple):
    """Cuts by their heights at a centre, so that they need no f."""

    subgradients: Any  # rows, dense or sparse
    heights: Vector
    sources: Vector  # the simulation that gave each, or ~k for the k-th merge
    last_active: Vector
    merges: list[list[float]]
    owners: Vector | None = None  # for a sum, the group of each cut
    groups: Vector | None = None  # and that of each component


class WarmStartScales(NamedTuple):
    """What a run had learnt of the problem's scales."""

    origin: Vector
    initial_f: float
    tau: float
    max_subgradient_norm: float
    largest_entries: Vector | None = None
    shut: list[Vector] | None = None
    units: Any = None
    curved: bool = False

    @property
    def steepest(self) -> float:
        warn_renamed("steepest", "max_subgradient_norm")
        return self.max_subgradient_norm


@former_keywords(planes="cuts", bearings="scales")
@frozen(eq=False, repr=False)
class CutPool:
    """A finished run's cuts, to pass as ``warm_start`` where they still lie below f.

    The new run's ``weights`` begin with the earlier run's simulations, so go on filling a copy of
    the same list of solutions.

    Examples
    --------
    >>> def fun(x, slopes):  # max of two or three lines
    ...     chosen.append(slopes[np.argmax(slopes * x - abs(slopes))])
    ...     return chosen[-1] * x[0] - abs(chosen[-1]), chosen[-1:]
    >>> chosen = []
    >>> parent = mo.N1CV2().minimize(lambda x: fun(x, np.array([-1.0, 1, 3])), [5.0])
    >>> pool = parent.cut_pool.without(np.array(chosen) == 1)
    >>> child = mo.N1CV2().minimize(lambda x: fun(x, np.array([-1.0, 3])), [1], warm_start=pool)
    >>> round(child.f, 6), round(float(child.weights @ chosen), 6) + 0
    (-1.5, 0.0)
    """

    space: Space
    centre: Vector
    cuts: AffineCuts
    scales: WarmStartScales
    simulations: int
    valid: Vector

    @property
    def planes(self) -> AffineCuts:
        """Deprecated: the former name of ``cuts``."""
        warn_renamed("planes", "cuts")
        return self.cuts

    @property
    def bearings(self) -> WarmStartScales:
        """Deprecated: the former name of ``scales``."""
        warn_renamed("bearings", "scales")
        return self.scales

    def __len__(self) -> int:
        return int(self.valid.sum())

    def __repr__(self) -> str:
        return f"CutPool(cuts={len(self)}, simulations={self.simulations})"

    def without(self, invalid: Any) -> "CutPool":
        """This pool, less the cuts that some simulations gave, alone or merged with others.

        Parameters
        ----------
        invalid : array_like
            The simulations' indices, from 0; or a mask with the shape of the result's ``weights``.
        """
        held, mask = self.cuts, self._mask(invalid)
        if mask.ndim == 2:
            assert held.groups is not None
            spoilt = np.zeros((held.groups.max() + 1, self.simulations), bool)
            np.logical_or.at(spoilt, held.groups, mask)
            return evolve(self, valid=self.valid & ~spoilt[held.owners, held.sources])
        spoilt = np.append(mask, np.zeros(len(held.merges), bool))
        for k, (first, second, _) in enumerate(held.merges):
            spoilt[~k] = spoilt[int(first)] or spoilt[int(second)]
        return evolve(self, valid=self.valid & ~spoilt[held.sources])

    def _mask(self, invalid: Any) -> Vector:
        given, count, groups = np.asarray(invalid), self.simulations, self.cuts.groups
        shapes = [(count,)] if groups is None else [(count,), (groups.size, count)]
        if given.dtype == bool and given.shape in shapes:
            return given
        whole = given.dtype.kind in "iu" or not given.size
        if whole and given.ndim <= 1 and ((given >= 0) & (given < count)).all():
            return np.isin(np.arange(count), given)
        raise ValueError(
            f"invalid must be indices from 0 to {count - 1}, or a boolean mask of shape "
            f"{' or '.join(map(str, shapes))}, not {given.dtype} of shape {given.shape}"
        )


def reordered(pool: CutPool, order: Vector, space: Space) -> CutPool:
    """For a space whose unknowns are the pool's, in this `order`. The units are learnt anew."""
    cuts = pool.cuts._replace(subgradients=pool.cuts.subgradients[:, order])
    known = pool.scales
    scales = WarmStartScales(
        known.origin[order],
        known.initial_f,
        known.tau,
        known.max_subgradient_norm,
        curved=known.curved,
    )
    return evolve(pool, space=space, centre=pool.centre[order], cuts=cuts, scales=scales)


class SavedPool(NamedTuple):
    """A pool without its space. Sparse subgradients are the three arrays of their CSR form."""

    centre: Vector
    cuts: AffineCuts
    scales: WarmStartScales
    simulations: int
    valid: Vector

    @classmethod
    def of(cls, pool: CutPool) -> "SavedPool":
        cuts = pool.cuts
        rows = cuts.subgradients
        if not isinstance(rows, np.ndarray):
            cuts = cuts._replace(subgradients=[rows.data, rows.indices, rows.indptr])
        return cls(pool.centre, cuts, pool.scales, pool.simulations, pool.valid)

    @classmethod
    def from_lists(cls, lists: list[Any]) -> "SavedPool":
        """Formats 2 and 3 gave the fields by position, in this order."""
        centre, cuts, scales, simulations, valid = lists
        of_cuts = [
            "subgradients",
            "heights",
            "sources",
            "last_active",
            "merges",
            "owners",
            "groups",
        ]
        of_scales = ["origin", "initial_f", "tau", "max_subgradient_norm"]
        of_scales += ["largest_entries", "shut", "units"]
        return cls(
            centre=centre,
            cuts=AffineCuts(**dict(zip(of_cuts, cuts, strict=False))),
            scales=WarmStartScales(**dict(zip(of_scales, scales, strict=False))),
            simulations=simulations,
            valid=valid,
        )

    def in_space(self, space: Space) -> CutPool:
        cuts = self.cuts
        if isinstance(cuts.subgradients, list):
            csr = require("scipy.sparse", "sums").csr_array
            rows = csr(tuple(cuts.subgradients), (self.valid.size, space.size))
            cuts = cuts._replace(subgradients=rows)
        return CutPool(space, self.centre, cuts, self.scales, self.simulations, self.valid)
