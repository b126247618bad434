"""A metric bound to the vectors of one run."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import (
    Shape,
    Vector,
)
from modulopt._returned import returned_vector
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.metrics import DiagonalMetric
from modulopt.geometry.reductions import Reductions
from modulopt.layouts.arrays import Layout
from modulopt.layouts.labels import require_order
from modulopt.parallel.communicator import Communicator


class Space(Reductions):
    """The geometry of one run, through which solvers and parts make every reduction.

    Under MPI each reduction is one collective call and gives the same answer on every rank, so
    code that branches only on these answers needs nothing more to run in parallel.

    Attributes
    ----------
    shape : tuple of int
        The shape of x0, which is this rank's slice under MPI. With fields or masks it is flat.
    size : int
        The number of entries of the flat vectors that parts see.
    dtype : numpy.dtype
        Their precision.

    Examples
    --------
    >>> space = mo.Space(mo.DiagonalMetric([9, 16]), shape=(2,))
    >>> space.norm(np.array([1e200, 1e200]))  # doctest: +NUMBER
    5.0e+200
    """

    def __init__(
        self,
        inner_product: InnerProduct,
        shape: Shape,
        dtype: DTypeLike = np.float64,
        basis: Basis | None = None,
        *,
        team: Communicator | None = None,
        form: Layout | None = None,
        scales: Vector | None = None,
    ) -> None:
        metric, own = inner_product.local_part()
        self.shape, self.layout, self.scales = shape, form or Layout(shape), scales
        require_order(getattr(metric, "axes", None), self.layout.axes, "inner_product")
        if scales is not None:  # the user's scale: a metric in which each variable has its unit
            metric = _scaled(metric, scales)
            basis = basis and metric.basis()
        super().__init__(metric, team or own, math.prod(shape), np.dtype(dtype))
        self.basis = basis
        # The shape of an array that is taken as it is.
        self._flat = (self.size,) if self.is_plain and scales is None else None

    @property
    def team(self) -> Communicator:
        """The processes that share the vectors."""
        return self.comm

    @property
    def form(self) -> Layout:
        """How the user holds x."""
        return self.layout

    @property
    def is_plain(self) -> bool:
        """Whether x is one array, real and with no mask."""
        return self.layout.is_plain

    def flatten(self, value: Any, name: str) -> Vector:
        """A user's array or fields as a flat vector of this space. It may be a view."""
        is_flat = type(value) is np.ndarray and value.shape == (self.size,)
        return (Layout(value.shape) if is_flat else self.layout).flatten(value, name, self.dtype)

    def read_gradient(self, value: Any, name: str = "g") -> Vector:
        """A simulator's g as a flat gradient for this space's metric. It may be a view."""
        if (
            type(value) is np.ndarray
            and value.shape == self._flat
            and value.dtype is self.dtype
            and value.flags.carray
        ):
            return value
        return self.scaled(self.layout.flatten(value, name, self.dtype))

    def scaled(self, g: Vector) -> Vector:
        """A flat gradient in the simulator's units, for this space's metric. It may be `g`."""
        if self.scales is None:
            return g
        with np.errstate(all="ignore"):
            return np.asarray(g * self.scales * self.scales, self.dtype)

    def unscaled(self, g: Vector) -> Vector:
        """A gradient, in the simulator's units again. It may be `g` itself."""
        if self.scales is None:
            return g
        with np.errstate(all="ignore"):
            told = np.asarray(g / self.scales / self.scales, self.dtype)
        told.flags.writeable = g.flags.writeable
        return told

    as_told = unscaled  # its other name

    def shown_gradient(self, g: Vector) -> Any:
        """A gradient as the simulator would give it."""
        return self.layout.vector(self.unscaled(g))

    def derivative(self, g: Vector) -> Vector:
        """The partial derivatives that a gradient stands for. They may be `g` itself."""
        return returned_vector(self.metric.derivative(g), g.size, self.metric, "derivative")

    def gradient(self, derivative: Vector) -> Vector:
        """The reverse."""
        g = self.metric.gradient(derivative)
        return returned_vector(g, derivative.size, self.metric, "gradient")

    def empty(self) -> Vector:
        """A new, uninitialised vector."""
        return np.empty(self.size, self.dtype)

    def ctonb(self, x: Vector) -> Vector:
        """The coordinates of `x` in the orthonormal basis. They may be `x` itself."""
        assert self.basis is not None, "a part that uses the basis must set needs_basis"
        return returned_vector(self.basis.ctonb(x), self.size, self.basis, "ctonb")

    def scale(self, v: Vector, operation: np.ufunc, entries: Vector) -> Vector:
        """Multiply or divide `v`, in place, by a matrix that is diagonal in the basis."""
        coordinates = self.ctonb(v)
        operation(coordinates, entries, out=coordinates)
        assert self.basis is not None
        scaled = returned_vector(self.basis.ctcab(coordinates), self.size, self.basis, "ctcab")
        if scaled is not v:
            v[:] = scaled
        return v

    @cached_property
    def fingerprint(self) -> tuple[float, float]:
        """Two numbers that tell this rank's metric, and its basis, from another."""
        probe = np.arange(self.size, dtype=float)
        np.cos(probe, out=probe)
        turned = 0.0 if self.basis is None else float(probe.dot(self.ctonb(probe)))
        return self.local_dot(probe, probe), turned


def _scaled(metric: InnerProduct, scales: Vector) -> InnerProduct:
    if (weights := metric.diagonal()) is None:
        raise ValueError(
            f"scale needs a Euclidean or diagonal inner_product, not a {type(metric).__name__}, "
            "which sets the variables' scales itself"
        )
    metric.check_size(scales.size)
    return DiagonalMetric(weights / scales / scales)
