"""Vectors spread over MPI ranks."""

import functools
from typing import Any

import numpy as np
from attrs import NOTHING, field, frozen

from modulopt import _arguments
from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.geometry.base import Basis, InnerProduct, Rows, Team


@functools.cache
def _sum_and_max() -> Any:
    """An MPI operation that adds real parts, and takes the larger of imaginary ones."""

    def combine(incoming: Any, running: Any, datatype: Any) -> None:
        new, total = np.frombuffer(incoming, complex), np.frombuffer(running, complex)
        total.real += new.real
        total.imag = np.maximum(total.imag, new.imag)

    return require("mpi4py.MPI", "mpi").Op.Create(combine, commute=True)


class _Ranks(Team):
    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()

    def reduce(self, sums: list[float], maxima: list[float]) -> list[float]:
        if not maxima:
            return list(self.total(np.array(sums, float)).tolist())
        own = np.zeros(max(len(sums), len(maxima)), complex)
        own.real[: len(sums)], own.imag[: len(maxima)] = sums, maxima
        reduced = np.empty_like(own)
        self._comm.Allreduce(own, reduced, op=_sum_and_max())
        return [*reduced.real[: len(sums)].tolist(), *reduced.imag[: len(maxima)].tolist()]

    def total(self, shares: Vector) -> Vector:
        totals = np.empty(shares.shape)
        self._comm.Allreduce(np.ascontiguousarray(shares, float), totals)
        return totals


@frozen(eq=False)
class Distributed(InnerProduct):
    """The sum over MPI ranks of an inner product on each rank's slice of the vectors.

    Every rank builds the same solver and makes the same calls. x0, g, bounds and diagonals are its
    own slice, which may be of any length or empty; f is the whole value.

    Parameters
    ----------
    inner_product : InnerProduct
        The product of this rank's slices alone. It must not communicate.
    comm : mpi4py.MPI.Comm
        The ranks that share the vectors.

    Examples
    --------
    >>> from mpi4py import MPI
    >>> metric = mo.Distributed(mo.Euclidean(), MPI.COMM_WORLD)
    >>> mo.M1QN3(inner_product=metric).minimize(rosenbrock, [-1.2, 1]).success  # on one rank
    True
    """

    inner_product: InnerProduct = _arguments.part(NOTHING, InnerProduct)
    comm: Any = field(default=None)

    def __attrs_post_init__(self) -> None:
        require("mpi4py", "mpi")
        if not hasattr(self.comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(self.comm).__name__}")
        if isinstance(self.inner_product, Distributed):
            raise ValueError("inner_product is already Distributed; give the local one")

    def spread(self) -> tuple[InnerProduct, Team]:
        return self.inner_product, _Ranks(self.comm)

    def prosca(self, u: Vector, v: Vector) -> float:
        return _Ranks(self.comm).reduce([self.inner_product.prosca(u, v)], [])[0]

    def products(self, rows: Rows, v: Vector) -> Vector:
        return _Ranks(self.comm).total(self.inner_product.products(rows, v))

    def gradient(self, derivative: Vector) -> Vector:
        return self.inner_product.gradient(derivative)

    def derivative(self, gradient: Vector) -> Vector:
        return self.inner_product.derivative(gradient)

    def basis(self) -> Basis | None:
        return self.inner_product.basis()

    def diagonal(self) -> Vector | float | None:
        return self.inner_product.diagonal()

    def check_size(self, size: int) -> None:
        self.inner_product.check_size(size)
