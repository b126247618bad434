"""Every sum and maximum over a vector, each as one collective call."""

import math
from collections.abc import Callable, Sequence
from operator import length_hint
from typing import Any, Literal, TypeAlias

import numpy as np

from modulopt._arrays import Vector, chunks, in_chunks
from modulopt._returned import returned_number, returned_vector
from modulopt.geometry.base import InnerProduct, Rows
from modulopt.parallel.communicator import Communicator

Norm: TypeAlias = Literal["metric", "two", "sup"]

_SERIAL_DOT = 10_000  # beyond this length OpenBLAS wakes its threads, which a chunk cannot repay


class Reductions:
    """Those in `metric`, for flat vectors of which this rank holds `size` entries."""

    def __init__(
        self, metric: InnerProduct, comm: Communicator, size: int, dtype: np.dtype[Any]
    ) -> None:
        self.metric, self.comm, self.size, self.dtype = metric, comm, size, dtype
        limits: np.finfo[Any] = np.finfo(dtype.name)
        self.epsilon = float(limits.eps)
        self.least_square = float(limits.tiny) / self.epsilon**2

    def dot(self, u: Vector, v: Vector) -> float:
        """⟨u, v⟩."""
        return self.comm.reduce([self.local_dot(u, v)], [])[0]

    def local_dot(self, u: Vector, v: Vector) -> float:
        """This rank's term of ⟨u, v⟩, to be added up with others in one call of `allreduce`."""
        product = self.metric.prosca(u, v)
        if isinstance(product, float):  # this runs some tens of times in an iteration
            return float(product)
        return returned_number(product, self.metric, "prosca")

    def pairing(self, derivative: Vector, step: Vector) -> float:
        """The plain dot product, by which partial derivatives act on a step."""
        return self.comm.reduce([float(derivative.dot(step))], [])[0]

    def pairings(self, rows: Rows, v: Vector) -> Vector:
        """The plain dot product of each row with `v`."""
        return self.comm.allreduce(np.asarray(rows @ v.astype(self.dtype, copy=False), float))

    def products(self, rows: Rows, v: Vector) -> Vector:
        """⟨row, v⟩ for each row."""
        return self.comm.allreduce(self.local_products(rows, v))

    def local_products(self, rows: Rows, v: Vector) -> Vector:
        """This rank's terms of them."""
        products = self.metric.products(rows, v)
        # Rows need not have a length, and a sparse matrix refuses to give one.
        count = length_hint(rows, -1)
        size = np.size(products) if count < 0 else count
        return returned_vector(products, size, self.metric, "products")

    def norm(self, v: Vector, kind: Norm = "metric") -> float:
        """A norm of `v`. It overflows or underflows only if the norm itself does."""
        with np.errstate(all="ignore"):
            return self.measure([(v, kind)])[0]

    def measure(
        self,
        norms: Sequence[tuple[Vector, Norm]],
        products: Sequence[tuple[Vector, Vector]] = (),
        *shares: float,
    ) -> list[float]:
        """Several norms, then inner products, then totals of `shares`, in one collective call."""
        sums, maxima = [], []
        for v, kind in norms:
            if kind == "sup":
                maxima.append(float(max(v.max(initial=0), -v.min(initial=0))))
            else:
                sums.append(self.local_dot(v, v) if kind == "metric" else float(v.dot(v)))
        for u, v in products:
            sums.append(self.local_dot(u, v))
        sums += shares
        reduced = self.comm.reduce(sums, maxima)
        totals, largest = iter(reduced[: len(sums)]), iter(reduced[len(sums) :])
        lengths = [
            next(largest) if kind == "sup" else self._root(next(totals), v, kind)
            for v, kind in norms
        ]
        return [*lengths, *totals]

    def _root(self, square: float, v: Vector, kind: Norm) -> float:
        if self.least_square < square < math.inf:
            return math.sqrt(square)
        largest = self.norm(v, "sup")
        if not 0 < largest < math.inf:
            return largest
        unit = v / largest
        square = (
            self.dot(unit, unit) if kind == "metric" else self.allreduce(float(unit.dot(unit)))[0]
        )
        if not square > 0:
            raise ValueError(
                f"inner_product is not positive: it gave ⟨v, v⟩ = {square:g} for a v that is not "
                "zero. modulopt.check_geometry tests an inner product."
            )
        return largest * math.sqrt(square)

    def allreduce(self, *shares: float) -> list[float]:
        """Add up each of these numbers over the ranks."""
        return self.comm.reduce(list(shares), [])

    def coordinate_sums(
        self, terms: Callable[..., Sequence[tuple[Vector, Vector]]], *vectors: Vector
    ) -> list[float]:
        """Dot products of entrywise expressions, formed one cache-sized chunk at a time.

        `terms` maps matching chunks of `vectors` to the pairs (u, v) whose u·v are wanted.
        """
        if self.size <= _SERIAL_DOT:
            return self.comm.reduce([float(u.dot(v)) for u, v in terms(*vectors)], [])
        parts = [
            [u.dot(v) for u, v in terms(*views)]
            for views in in_chunks(*vectors, length=_SERIAL_DOT)
        ]
        return self.allreduce(*np.sum(parts, axis=0, dtype=float).tolist())

    def any(self, flag: bool) -> bool:
        """Whether `flag` is set on some rank."""
        return self.allreduce(float(flag))[0] > 0

    def differ(self, u: Vector, v: Vector) -> bool:
        """Whether two vectors differ in any entry. The first chunk usually settles it."""
        return self.any(any((u[chunk] != v[chunk]).any() for chunk in chunks(self.size)))

    def finite_here(self, v: Vector) -> bool:
        """Whether this rank's slice of `v` is finite."""
        return all(np.isfinite(v[chunk]).all() for chunk in chunks(self.size))

    share, total = local_dot, allreduce  # their other names
