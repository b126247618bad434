"""Vectors spread over MPI ranks."""

from abc import abstractmethod
from typing import Any

from attrs import NOTHING, field, frozen

from modulopt import _arguments
from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.geometry.base import Basis, InnerProduct, Rows
from modulopt.parallel.communicator import Communicator
from modulopt.parallel.ranks import Ranks


class Summed(InnerProduct):
    """The sum over some ranks of an inner product on each one's slice."""

    __slots__ = ()
    inner_product: InnerProduct

    @abstractmethod
    def _ranks(self) -> Communicator: ...

    def spread(self) -> tuple[InnerProduct, Communicator]:
        return self.inner_product, self._ranks()

    def prosca(self, u: Vector, v: Vector) -> float:
        return self._ranks().reduce([self.inner_product.prosca(u, v)], [])[0]

    def products(self, rows: Rows, v: Vector) -> Vector:
        return self._ranks().allreduce(self.inner_product.products(rows, v))

    def gradient(self, derivative: Vector) -> Vector:
        return self.inner_product.gradient(derivative)

    def derivative(self, gradient: Vector) -> Vector:
        return self.inner_product.derivative(gradient)

    def has_cheap_derivative(self) -> bool:
        return self.inner_product.has_cheap_derivative()

    def basis(self) -> Basis | None:
        return self.inner_product.basis()

    def diagonal(self) -> Vector | float | None:
        return self.inner_product.diagonal()

    def check_size(self, size: int) -> None:
        self.inner_product.check_size(size)


@frozen(eq=False)
class Over(Summed):
    """For ranks that are not mpi4py's. It serves one run, as they do."""

    inner_product: InnerProduct
    ranks: Communicator

    def _ranks(self) -> Communicator:
        return self.ranks


@frozen(eq=False)
class Distributed(Summed):
    """The sum over MPI ranks of an inner product on each rank's slice of the vectors.

    Every rank builds the same solver and makes the same calls. x0, g, bounds and diagonals are its
    own slice, which may be of any length or empty; f is the whole value.

    Parameters
    ----------
    inner_product : InnerProduct
        The product of this rank's slices alone. It must not communicate.
    comm : mpi4py.MPI.Comm
        The ranks that share the vectors.
    patience : float or None
        The seconds for which a rank that has raised waits to tell the others, before it aborts
        the job: they may be waiting for it inside your simulator. None waits for ever.

    Examples
    --------
    >>> from mpi4py import MPI
    >>> metric = mo.Distributed(mo.Euclidean(), MPI.COMM_WORLD)
    >>> mo.M1QN3(inner_product=metric).minimize(rosenbrock, [-1.2, 1]).success  # on one rank
    True
    """

    inner_product: InnerProduct = _arguments.part(NOTHING, InnerProduct)
    comm: Any = field(default=None)
    patience: float | None = _arguments.real(30.0, 0, optional=True)

    def __attrs_post_init__(self) -> None:
        require("mpi4py", "mpi")
        if not hasattr(self.comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(self.comm).__name__}")
        if isinstance(self.inner_product, Distributed):
            raise ValueError("inner_product is already Distributed; give the local one")

    def _ranks(self) -> Communicator:
        return Ranks(self.comm, self.patience)
