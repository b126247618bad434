"""Smooth problems, most of 10⁴ unknowns: grids and fits like our users', and classic formulas."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter

from benchmarks.timing import Array, Function

SIDE = 100
N = SIDE**2
Problem = tuple[Function, Array]
Density = Callable[[Array], tuple[Array, Array]]  # a function of one variable, and its derivative


def _on_grid(of_slope: Density, of_value: Density, edge: Array) -> Problem:
    """∫ a(|∇u|²) + b(u) over the unit square, with u as in `edge` on the boundary."""

    def fun(x: Array) -> tuple[float, Array]:
        u, g = edge.copy(), np.zeros_like(edge)
        u[1:-1, 1:-1] = x.reshape(SIDE, SIDE)
        down, across = SIDE * np.diff(u, axis=0)[:, :-1], SIDE * np.diff(u, axis=1)[:-1]
        (a, da), (b, db) = of_slope(down**2 + across**2), of_value(x)
        g[1:, :-1] += 2 * SIDE * da * down
        g[:-1, 1:] += 2 * SIDE * da * across
        g[:-1, :-1] -= 2 * SIDE * da * (down + across)
        return float(a.sum() + b.sum()) / N, (g[1:-1, 1:-1].ravel() + db) / N

    return fun, np.zeros(N)


def combustion() -> Problem:
    flat = np.zeros((SIDE + 2, SIDE + 2))
    return _on_grid(lambda q: (q / 2, q * 0 + 0.5), lambda u: (-5 * np.exp(u),) * 2, flat)


def minimal_surface() -> Problem:
    a, b = np.indices((SIDE + 2, SIDE + 2)) / SIDE
    edge = np.sin(3 * a) * np.cos(5 * b) / 2
    return _on_grid(lambda q: ((1 + q) ** 0.5, (1 + q) ** -0.5 / 2), lambda u: (0 * u,) * 2, edge)


def deblurring() -> Problem:
    rng = np.random.default_rng(0)

    def blur(v: Array) -> Array:
        return np.asarray(gaussian_filter(v.reshape(SIDE, SIDE), 2, mode="wrap").ravel())

    seen = blur(1.0 * (blur(rng.standard_normal(N)) > 0)) + 0.01 * rng.standard_normal(N)

    def fun(x: Array) -> tuple[float, Array]:
        r = blur(x) - seen
        return float(r @ r + 1e-3 * x @ x) / 2, blur(r) + 1e-3 * x

    return fun, np.zeros(N)


def logistic() -> Problem:
    """Sparse features whose frequencies follow Zipf's law."""
    rng, frequency = np.random.default_rng(0), 1 / np.arange(10, N + 10)
    where = np.arange(40 * N) // 20, rng.choice(N, 40 * N, p=frequency / frequency.sum())
    a = scipy.sparse.csr_array((np.ones(40 * N), where))
    labels = np.sign(a @ rng.standard_normal(N) + rng.standard_normal(2 * N))

    def fun(x: Array) -> tuple[float, Array]:
        losses = np.logaddexp(0, -labels * (a @ x))
        return float(losses.sum() + 0.05 * x @ x), a.T @ (labels * np.expm1(-losses)) + 0.1 * x

    return fun, np.zeros(N)


def rosenbrock() -> Problem:
    return valleys(N)


def powell() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        a, b, c, d = x.reshape(4, -1)
        p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
        r3, s3 = r * r * r, s * s * s
        g = np.r_[2 * p + 40 * s3, 20 * p + 4 * r3, 10 * q - 8 * r3, -10 * q - 40 * s3]
        return float(p @ p + 5 * q @ q + r @ r3 + 10 * s @ s3), g

    return fun, np.repeat([3.0, -1, 0, 1], N // 4) + 0.1 * np.cos(np.arange(N))


def tridia() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        r = 2 * x[1:] - x[:-1]
        pull = 2 * np.arange(2, N + 1) * r
        g = np.r_[2 * (x[0] - 1), 2 * pull] - np.r_[pull, 0]
        return float((x[0] - 1) ** 2 + pull @ r / 2), g

    return fun, np.ones(N)


def nondquar() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        r, ends = x[:-2] + x[1:-1] + x[-1], np.array([x[0] - x[1], x[-2] - x[-1]])
        pull = 4 * r * r * r
        g = np.r_[pull, 0, pull.sum()] + np.r_[0, pull, 0]
        g[[0, -2]] += 2 * ends
        g[[1, -1]] -= 2 * ends
        return float(pull @ r / 4 + ends @ ends), g

    return fun, np.tile([1.0, -1], N // 2)


def engval() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        q = x[:-1] ** 2 + x[1:] ** 2
        g = np.r_[4 * q * x[:-1] - 4, 0] + np.r_[0, 4 * q * x[1:]]
        return float(q @ q + np.sum(3 - 4 * x[:-1])), g

    return fun, np.full(N, 2.0)


MAKERS = (
    combustion,
    minimal_surface,
    deblurring,
    logistic,
    rosenbrock,
    powell,
    tridia,
    nondquar,
    engval,
)


def laplacian(n: int) -> Problem:
    """A chain with a weak spring, whose spectrum has no gap: more pairs save nothing."""
    solution = np.cumsum(np.random.default_rng(0).standard_normal(n))
    solution -= np.interp(np.arange(n), np.arange(0, n, 500), solution[::500])

    def fun(x: Array) -> tuple[float, Array]:
        error = x - solution
        g, rise = 1e-3 * error, np.diff(error)
        g[1:] += rise
        g[:-1] -= rise
        return float(np.einsum("i,i", g, error)) / 2, g

    return fun, np.zeros(n)


def valleys(n: int) -> Problem:
    """Rosenbrock's, side by side. Old pairs describe a Hessian that has changed."""

    def fun(x: Array) -> tuple[float, Array]:
        u, v = x.reshape(2, -1)
        r = v - u * u
        return float(np.sum(100 * r * r + (1 - u) ** 2)), np.r_[2 * (u - 1) - 400 * u * r, 200 * r]

    return fun, np.repeat([-1.2, 1], n // 2) + 0.1 * np.cos(np.arange(n))
