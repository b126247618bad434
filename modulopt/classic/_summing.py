"""The space of a caller whose ``prosca`` sums over MPI ranks."""

import math
import zlib

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt.geometry.base import Basis, InnerProduct, Rows
from modulopt.geometry.space import Space
from modulopt.parallel.by_product import ByProduct

_ORTHONORMAL = 1e-5  # which a basis in single precision is too


@frozen(eq=False)
class _Share(InnerProduct):
    """The solver expects each rank's term of a product, so each takes an equal part of it."""

    whole: InnerProduct
    ranks: int

    def prosca(self, u: Vector, v: Vector) -> float:
        return self.whole.prosca(u, v) / self.ranks


class _Slices(Space):
    """Most products need not be shared out and added up again."""

    def __init__(self, whole: InnerProduct, basis: Basis | None, ranks: ByProduct) -> None:
        super().__init__(_Share(whole, ranks.size), ranks.probe.shape, basis=basis, team=ranks)
        self._whole = whole

    def dot(self, u: Vector, v: Vector) -> float:
        return self._whole.prosca(u, v)

    def products(self, rows: Rows, v: Vector) -> Vector:
        return self._whole.products(rows, v)


def summing_space(metric: InnerProduct, basis: Basis | None, x: Vector, g: Vector) -> Space | None:
    """None if this process holds whole vectors. ValueError says why slices cannot be served."""
    if (ranks := ByProduct.found(metric.prosca, x.size)) is None:
        return None
    space = _Slices(metric, basis, ranks)
    if basis is None:
        return space
    coordinates = space.ctonb(ranks.probe)
    square = space.pairing(coordinates, coordinates)
    if math.isclose(square, space.dot(ranks.probe, ranks.probe), rel_tol=_ORTHONORMAL):
        return space
    if ranks.is_alike(zlib.crc32(np.append(x, g).data)):
        return None  # every rank has the whole of x, and prosca only shares out its work
    raise ValueError(
        "prosca sums over several ranks, but the squares of ctonb's coordinates do not add up to "
        "it, so the diagonal cannot be updated. Mend ctonb and ctcab, or set imode(1) = 1"
    )
