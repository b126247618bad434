"""Whether a user's inner product is one, and whether a basis is orthonormal for it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import frozen

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.base import Basis, InnerProduct

_EXHAUSTIVE = 60  # up to this size, the whole matrix of the product is formed
_CLAIMS = {
    "symmetry": "prosca(u, v) equals prosca(v, u)",
    "linearity": "prosca is linear in each argument",
    "positivity": "prosca(v, v) is positive unless v is 0",
    "products": "products agrees with prosca",
    "gradient": "prosca(gradient(u), v) equals the dot product of u and v",
    "derivative": "the dot product of derivative(u) and v equals prosca(u, v)",
    "diagonal": "the dot product of diagonal() * u and v equals prosca(u, v)",
    "orthonormality": "the dot product of ctonb(u) and ctonb(v) equals prosca(u, v)",
    "inversion": "ctcab undoes ctonb",
    "purity": "no method changes its arguments",
}


@frozen
class GeometryCheck:
    """The outcome of `check_geometry`. Print it for the table. It is true if nothing failed.

    Attributes
    ----------
    errors : dict
        The relative error of each property tested; 0 or infinite where it just holds or does not.
    tolerance : float
        The largest error that passes.
    """

    errors: dict[str, float]
    tolerance: float

    @property
    def failures(self) -> list[str]:
        """The names of the properties that do not hold."""
        return [name for name, error in self.errors.items() if not error <= self.tolerance]

    def __bool__(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"GeometryCheck(failures={self.failures})"

    def __str__(self) -> str:
        return "\n".join(
            f"{name:15}{'FAILS' if name in self.failures else 'holds'}{error:9.1e}  {_CLAIMS[name]}"
            for name, error in self.errors.items()
        )


def check_geometry(
    inner_product: InnerProduct,
    size: int,
    basis: Basis | None = None,
    *,
    tolerance: float = 1e-8,
    seed: int = 0,
) -> GeometryCheck:
    """Test an inner product and its basis.

    Up to 60 unknowns the test is exhaustive. Beyond, it uses a constant, an alternating and three
    random vectors, and may miss a product that is negative in only a few directions. Under MPI it
    tests this rank's own product, and does not communicate.

    Parameters
    ----------
    inner_product : InnerProduct
        The product to test.
    size : int
        The number of unknowns.
    basis : Basis, optional
        By default the inner product's own, if it has one.
    tolerance : float
        The largest relative error that passes.
    seed : int
        Chooses the random vectors.

    Examples
    --------
    >>> class Seminorm(mo.InnerProduct):  # blind to constants
    ...     def prosca(self, u, v):
    ...         return np.diff(u) @ np.diff(v)
    >>> mo.check_geometry(Seminorm(), 1000)
    GeometryCheck(failures=['positivity'])
    """
    if not isinstance(inner_product, InnerProduct):
        raise TypeError(f"inner_product must be a modulopt.InnerProduct, not {inner_product!r:.60}")
    if not isinstance(basis, Basis | None):
        raise TypeError(f"basis must be a modulopt.Basis, not {basis!r:.60}")
    if not isinstance(size, int | np.integer) or size < 0:
        raise ValueError(f"size must be the number of unknowns, not {size!r:.60}")
    metric = inner_product.local_part()[0]
    metric.check_size(size)
    if size == 0:
        return GeometryCheck({}, tolerance)
    tests = _Tests(metric, _probes(size, seed))
    with np.errstate(all="ignore"):
        errors = dict(tests.of_product())
        if (basis := basis or metric.basis()) is not None:
            errors |= tests.of_basis(basis)
    return GeometryCheck(errors | {"purity": 0.0 if tests.pure else math.inf}, tolerance)


def _probes(size: int, seed: int) -> Matrix:
    """Linearly independent vectors, as rows."""
    if size <= _EXHAUSTIVE:
        return np.eye(size)
    probes = np.random.default_rng(seed).standard_normal((5, size))
    probes[0], probes[1, 0::2], probes[1, 1::2] = 1, 1, -1
    return probes


class _Tests:
    def __init__(self, metric: InnerProduct, probes: Matrix) -> None:
        self.metric, self.probes, self.pure = metric, probes, True
        self.gram = np.array([self._against_probes(u) for u in probes])
        self.lengths = np.sqrt(abs(self.gram.diagonal()))
        self.lengths[self.lengths == 0] = self.lengths.max() or 1.0

    def _call(self, method: Callable[..., Any], *arguments: Vector) -> Any:
        copies = [argument.copy() for argument in arguments]
        answer = method(*copies)
        self.pure &= all(np.array_equal(a, b, True) for a, b in zip(arguments, copies, strict=True))
        return answer

    def _map(self, method: Callable[[Vector], Vector], rows: Matrix) -> Matrix:
        images = np.array([np.array(self._call(method, row), float) for row in rows])
        if images.shape != rows.shape:
            raise ValueError(
                f"{method.__name__} must return a flat vector of {rows.shape[1]} entries, but "
                f"returned the shape {images.shape[1:]}"
            )
        return images

    def _against_probes(self, u: Vector) -> Vector:
        return np.array([self._call(self.metric.prosca, u, v) for v in self.probes], float)

    def _gap(self, gram: Matrix) -> float:
        return float(np.max(abs(gram - self.gram) / np.outer(self.lengths, self.lengths)))

    def _is_positive(self) -> bool:
        squares, size = self.gram.diagonal(), self.probes.shape[1]
        # Probes that mix all the entries also mix their rounding errors.
        floor = 0 if size <= _EXHAUSTIVE else 1e-15 * squares.max()
        if not (np.isfinite(self.gram).all() and (squares > floor).all()):
            return False
        cosines = (self.gram + self.gram.T) / 2 / np.outer(self.lengths, self.lengths)
        return bool(np.linalg.eigvalsh(cosines)[0] > 1e-14)

    def of_product(self) -> Iterator[tuple[str, float]]:
        yield "symmetry", self._gap(self.gram.T)
        mixture = -np.linspace(2, 3, len(self.probes)) / self.lengths
        gaps = self._against_probes(mixture @ self.probes) - mixture @ self.gram
        yield "linearity", float(np.max(abs(gaps) / self.lengths)) / len(gaps)
        yield "positivity", 0.0 if self._is_positive() else math.inf
        columns = [self._call(self.metric.products, self.probes, v) for v in self.probes]
        yield "products", self._gap(np.transpose(columns))
        if (weights := self.metric.diagonal()) is not None:
            yield "diagonal", self._gap(weights * self.probes @ self.probes.T)
        if self.metric.has_cheap_derivative():
            yield (
                "derivative",
                self._gap(self._map(self.metric.derivative, self.probes) @ self.probes.T),
            )
        with suppress(NotImplementedError):
            gradients = self._map(self.metric.gradient, self.probes)
            dots = self.probes @ self.probes.T
            gaps = np.array([self._against_probes(g) for g in gradients]) - dots
            sizes = np.sqrt(abs(np.sum(gradients * self.probes, axis=1)))
            yield "gradient", float(np.max(abs(gaps) / np.outer(sizes, self.lengths)))

    def of_basis(self, basis: Basis) -> Iterator[tuple[str, float]]:
        coordinates = self._map(basis.ctonb, self.probes)
        yield "orthonormality", self._gap(coordinates @ coordinates.T)
        gaps = self._map(basis.ctcab, coordinates) - self.probes
        yield "inversion", float(np.max(abs(gaps).max(axis=1) / abs(self.probes).max(axis=1)))
