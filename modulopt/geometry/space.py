"""A metric bound to the vectors of one run."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from modulopt._arrays import (
    Shape,
    Vector,
    chunks,
    first_index,
    in_chunks,
)
from modulopt.geometry.base import Basis, InnerProduct, Rows
from modulopt.geometry.forms import Form
from modulopt.geometry.labels import require_order
from modulopt.geometry.metrics import DiagonalMetric
from modulopt.geometry.team import Team
from modulopt.geometry.trees import form_of

Norm: TypeAlias = Literal["metric", "two", "sup"]

_SERIAL_DOT = 10_000  # beyond this length OpenBLAS wakes its threads, which a chunk cannot repay


class Space:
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
        team: Team | None = None,
        form: Form | None = None,
        scales: Vector | None = None,
    ) -> None:
        self.metric, own = inner_product.spread()
        self.team = team or own
        self.shape = shape
        self.size = math.prod(shape)
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.basis, self.form, self.scales = basis, form or Form(shape), scales
        # The shape of an array that is taken as it is.
        self._flat = (self.size,) if self.is_plain and scales is None else None
        require_order(getattr(self.metric, "axes", None), self.form.axes, "inner_product")
        if scales is not None:  # the user's scale: a metric in which each variable has its unit
            self.metric = _scaled(self.metric, scales)
            self.basis = basis and self.metric.basis()
        limits: np.finfo[Any] = np.finfo(self.dtype.name)
        self.epsilon = float(limits.eps)
        self.least_square = float(limits.tiny) / self.epsilon**2

    @property
    def is_plain(self) -> bool:
        """Whether x is one array, real and with no mask."""
        return self.form.is_plain

    def flatten(self, value: Any, name: str) -> Vector:
        """A user's array or fields as a flat vector of this space. It may be a view."""
        is_flat = type(value) is np.ndarray and value.shape == (self.size,)
        return (Form(value.shape) if is_flat else self.form).flatten(value, name, self.dtype)

    def read_gradient(self, value: Any, name: str = "g") -> Vector:
        """A simulator's g as a flat gradient for this space's metric. It may be a view."""
        if (
            type(value) is np.ndarray
            and value.shape == self._flat
            and value.dtype is self.dtype
            and value.flags.carray
        ):
            return value
        return self.from_told(self.form.flatten(value, name, self.dtype))

    def from_told(self, g: Vector) -> Vector:
        """A flat gradient in the simulator's units, for this space's metric. It may be `g`."""
        if self.scales is None:
            return g
        with np.errstate(all="ignore"):
            return np.asarray(g * self.scales * self.scales, self.dtype)

    def as_told(self, g: Vector) -> Vector:
        """A gradient, in the simulator's units again. It may be `g` itself."""
        if self.scales is None:
            return g
        with np.errstate(all="ignore"):
            told = np.asarray(g / self.scales / self.scales, self.dtype)
        told.flags.writeable = g.flags.writeable
        return told

    def shown_gradient(self, g: Vector) -> Any:
        """A gradient as the simulator would give it."""
        return self.form.vector(self.as_told(g))

    def empty(self) -> Vector:
        """A new, uninitialised vector."""
        return np.empty(self.size, self.dtype)

    def ctonb(self, x: Vector) -> Vector:
        """The coordinates of `x` in the orthonormal basis. They may be `x` itself."""
        assert self.basis is not None, "a part that uses the basis must set needs_basis"
        return self.basis.ctonb(x)

    def scale(self, v: Vector, operation: np.ufunc, entries: Vector) -> Vector:
        """Multiply or divide `v`, in place, by a matrix that is diagonal in the basis."""
        coordinates = self.ctonb(v)
        operation(coordinates, entries, out=coordinates)
        assert self.basis is not None
        scaled = self.basis.ctcab(coordinates)
        if scaled is not v:
            v[:] = scaled
        return v

    def dot(self, u: Vector, v: Vector) -> float:
        """⟨u, v⟩."""
        return self.team.reduce([self.share(u, v)], [])[0]

    def share(self, u: Vector, v: Vector) -> float:
        """This rank's term of ⟨u, v⟩, to be added up with others in one call of `total`."""
        return float(self.metric.prosca(u, v))

    def pairing(self, derivative: Vector, step: Vector) -> float:
        """The plain dot product, by which partial derivatives act on a step."""
        return self.team.reduce([float(derivative.dot(step))], [])[0]

    def pairings(self, rows: Rows, v: Vector) -> Vector:
        """The plain dot product of each row with `v`."""
        return self.team.total(np.asarray(rows @ v.astype(self.dtype, copy=False), float))

    def products(self, rows: Rows, v: Vector) -> Vector:
        """⟨row, v⟩ for each row."""
        return self.team.total(self.metric.products(rows, v))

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
                sums.append(self.share(v, v) if kind == "metric" else float(v.dot(v)))
        for u, v in products:
            sums.append(self.share(u, v))
        sums += shares
        reduced = self.team.reduce(sums, maxima)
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
        square = self.dot(unit, unit) if kind == "metric" else self.total(float(unit.dot(unit)))[0]
        if not square > 0:
            raise ValueError(
                f"inner_product is not positive: it gave ⟨v, v⟩ = {square:g} for a v that is not "
                "zero. modulopt.check_geometry tests an inner product."
            )
        return largest * math.sqrt(square)

    def total(self, *shares: float) -> list[float]:
        """Add up each of these numbers over the ranks."""
        return self.team.reduce(list(shares), [])

    def coordinate_sums(
        self, terms: Callable[..., Sequence[tuple[Vector, Vector]]], *vectors: Vector
    ) -> list[float]:
        """Dot products of entrywise expressions, formed one cache-sized chunk at a time.

        `terms` maps matching chunks of `vectors` to the pairs (u, v) whose u·v are wanted.
        """
        if self.size <= _SERIAL_DOT:
            return self.team.reduce([float(u.dot(v)) for u, v in terms(*vectors)], [])
        parts = [
            [u.dot(v) for u, v in terms(*views)]
            for views in in_chunks(*vectors, length=_SERIAL_DOT)
        ]
        return self.total(*np.sum(parts, axis=0, dtype=float).tolist())

    def any(self, flag: bool) -> bool:
        """Whether `flag` is set on some rank."""
        return self.total(float(flag))[0] > 0

    def differ(self, u: Vector, v: Vector) -> bool:
        """Whether two vectors differ in any entry. The first chunk usually settles it."""
        return self.any(any((u[chunk] != v[chunk]).any() for chunk in chunks(self.size)))

    def finite_here(self, v: Vector) -> bool:
        """Whether this rank's slice of `v` is finite."""
        return all(np.isfinite(v[chunk]).all() for chunk in chunks(self.size))

    @cached_property
    def fingerprint(self) -> tuple[float, float]:
        """Two numbers that tell this rank's metric, and its basis, from another."""
        probe = np.arange(self.size, dtype=float)
        np.cos(probe, out=probe)
        turned = 0.0 if self.basis is None else float(probe.dot(self.ctonb(probe)))
        return self.share(probe, probe), turned


def _scaled(metric: InnerProduct, scales: Vector) -> InnerProduct:
    if (weights := metric.diagonal()) is None:
        raise ValueError(
            f"scale needs a Euclidean or diagonal inner_product, not a {type(metric).__name__}, "
            "which sets the variables' scales itself"
        )
    metric.check_size(scales.size)
    return DiagonalMetric(weights / scales / scales)


def _checked_scale(scale: Any, form: Form) -> Vector:
    scales = np.broadcast_to(form.entries(scale, "scale", 1.0), form.size)
    if (index := first_index(~((scales > 1e-100) & (scales < 1e100)))) is not None:
        raise ValueError(
            f"scale must be positive, from 1e-100 to 1e100, but is {scales[index]} at "
            f"{form.locate(index)}. To fix a variable, give it equal bounds"
        )
    return scales


def place(
    x: Any, name: str, make_space: Callable[..., Space], scale: Any = None
) -> tuple[Space, Vector]:
    """The space of a user's point, and a flat copy of the point. Under MPI this is collective.

    `make_space` takes `Space`'s arguments shape, form and scales.
    """
    form = form_of(x, name)
    scales = None if scale is None else _checked_scale(scale, form)
    space: Space = make_space(
        shape=form.shape if form.is_plain else (form.size,), form=form, scales=scales
    )
    try:
        space.metric.check_size(space.size)
    except ValueError as error:
        raise ValueError(f"{error}{form.counting()}") from None
    with np.errstate(over="ignore"):
        flat = form.flatten(x, name, space.dtype).copy()
    if (index := first_index(~np.isfinite(flat))) is not None:
        where = form.locate(index)
        hint = "; to leave a cell out, use numpy.ma or a Dataset" if np.isnan(flat[index]) else ""
        raise ValueError(f"{name} must be finite, but its entry at {where} is {flat[index]}{hint}")
    if not space.any(space.size > 0):
        raise ValueError(f"{name} is empty" + ("" if space.is_plain else ", or wholly masked"))
    return space, flat
