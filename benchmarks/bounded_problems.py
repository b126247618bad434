"""Inversions with bounds, on any mesh: f(x) = ½ (x − x0)ᵀ Q (x − x0) + ½ ‖r(x)‖², with Q sparse.

Q⁻¹ serves as a prior, or Q as a metric. `fun` returns partial derivatives.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse

from benchmarks.box_qp import box_step, factorised
from benchmarks.timing import Array

# The residuals r(x), and the product with the transpose of their Jacobian.
Misfit = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


class Inversion:
    """Q = Rᵀ R if `root` is R, which spares f some rounding."""

    def __init__(
        self, Q: Any, x0: Array, misfit: Misfit, bounds: tuple[float, float], root: Any = None
    ) -> None:
        self.Q, self.B, self.x0 = sparse.csr_matrix(Q), factorised(Q), x0
        self.misfit, self.bounds, self.root = misfit, bounds, root

    def fun(self, x: Array) -> tuple[float, Array]:
        (r, back), e = self.misfit(x), x - self.x0
        if self.root is None:
            pull = self.Q @ e
            return float(e @ pull + r @ r) / 2, pull + back(r)
        white = self.root @ e
        return float(white @ white + r @ r) / 2, self.root.T @ white + back(r)

    def optimum(self) -> tuple[Array, float]:
        """By Gauss-Newton steps, which share nothing with a quasi-Newton method."""
        x, (lower, upper), side = self.x0, self.bounds, None
        for _ in range(80):
            (f, g), (r, back) = self.fun(x), self.misfit(x)
            p = np.where((x <= lower) & (g > 0) | (x >= upper) & (g < 0), 0, g)
            if p @ self.B(p) / 2 < 1e-13 * f:  # which bounds f − min f, if the misfit is convex
                break
            d, side = box_step(self.Q, back(np.eye(r.size)), g, lower - x, upper - x, side)
            trial = np.where(side < 0, lower, np.where(side > 0, upper, (x + d).clip(lower, upper)))
            while self.fun(trial)[0] > f * (1 + 1e-11):
                trial = (x + trial) / 2
            x = trial
        return x, self.fun(x)[0]


def _smoothing(k: int, dimensions: int, weight: float) -> Any:
    """I − weight Δ, on k cells to a side of the unit interval or square, with no flux out."""
    differences = k * sparse.diags([-1.0, 1.0], [0, 1], shape=(k - 1, k))
    line = differences.T @ differences
    laplacian = line if dimensions == 1 else sparse.kronsum(line, line)
    return sparse.eye(k**dimensions) + weight * laplacian


def _centres(k: int) -> list[Array]:
    return [c.ravel() for c in np.meshgrid(*2 * [(np.arange(k) + 0.5) / k], indexing="ij")]


def _blobs(k: int, at: Array, width: float) -> Array:
    x, y = _centres(k)
    return np.asarray(np.exp(-((x - at[:, :1]) ** 2 + (y - at[:, 1:]) ** 2) / 2 / width**2))


def _linear(jacobian: Array, data: Array) -> Misfit:
    return lambda x: (jacobian @ x - data, lambda w: jacobian.T @ w)


def profile(n: int, seed: int = 0) -> Inversion:
    """A fraction in [0, 1], a Matérn prior whose condition grows as n⁴, and 30 local means."""
    rng, t = np.random.default_rng(seed), (np.arange(n) + 0.5) / n
    root = _smoothing(n, 1, 0.05**2) / np.sqrt(4 * 0.05 * n) / 0.5
    means = np.exp(-(((t - rng.random((30, 1))) / 0.02) ** 2))
    means /= 0.1 * means.sum(1, keepdims=True)
    data = means @ np.clip(0.5 + np.sin(14 * t) * (0.4 + t), 0, 1) + rng.standard_normal(30)
    return Inversion(root.T @ root, np.full(n, 0.5), _linear(means, data), (0, 1), root)


def emissions(k: int, seed: int = 1, spread: float = 1.0) -> Inversion:
    """Positive fluxes, 80 plumes, and a Matérn prior whose deviation is the first guess."""
    rng, (x, y) = np.random.default_rng(seed), _centres(k)
    guess = np.exp(spread * np.sin(7 * x + 1) * np.cos(5 * y))
    root = _smoothing(k, 2, 0.08**2) @ sparse.diags(1 / guess) / (np.sqrt(4 * np.pi) * 0.08 * k)
    (a, b), wind = rng.random((2, 80, 1)), rng.uniform(0, 2 * np.pi, (80, 1))
    along = (x - a) * np.cos(wind) + (y - b) * np.sin(wind)
    across = (y - b) * np.cos(wind) - (x - a) * np.sin(wind)
    plumes = np.exp(-(((along - 0.1) / 0.2) ** 2) - (across / 0.06) ** 2)
    plumes /= 0.15 * (plumes @ guess)[:, None]
    truth = guess * np.maximum(0, 4 * _blobs(k, rng.random((5, 2)), 0.1).sum(0) - 0.7)
    misfit = _linear(plumes, plumes @ truth + rng.standard_normal(80))
    return Inversion(root.T @ root, guess, misfit, (0, np.inf), root)


def friction(k: int, seed: int = 2) -> Inversion:
    """x ≥ 0 in −0.01 Δu + (1 + x) u = 1, from 60 means of u, with an H¹ penalty."""
    rng, diffusion, source = np.random.default_rng(seed), _smoothing(k, 2, 0.01), np.ones(k * k)
    means = _blobs(k, rng.random((60, 2)), 0.04)
    means /= 0.05 * means.sum(1, keepdims=True)
    truth = np.maximum(0, 6 * _blobs(k, rng.random((4, 2)), 0.13).sum(0) - 1.5)
    data = means @ factorised(diffusion + sparse.diags(truth))(source) + rng.standard_normal(60)

    def misfit(x: Array) -> tuple[Array, Callable[[Array], Array]]:
        solve = factorised(diffusion + sparse.diags(x))
        u = solve(source)
        return means @ u - data, lambda w: -(u * solve(means.T @ w).T).T

    return Inversion(_smoothing(k, 2, 0.3) / k**2, np.ones(k * k), misfit, (0, np.inf))


def velocity(k: int, seed: int = 3) -> Inversion:
    """A wave speed in [1.6, 2.5], from 90 travel times along thick rays, with an H¹ penalty."""
    rng, (x, y) = np.random.default_rng(seed), _centres(k)
    (a, b), angle = rng.random((2, 90, 1)), rng.uniform(0, np.pi, (90, 1))
    rays = np.exp(-((((x - a) * np.cos(angle) + (y - b) * np.sin(angle)) / 0.04) ** 2))
    rays /= 0.01 * rays.sum(1, keepdims=True)
    truth = np.clip(2 + 1.5 * np.sin(6 * x) * np.cos(4 * y + x), 1.6, 2.5)
    data = rays @ (1 / truth) + rng.standard_normal(90)

    def misfit(speed: Array) -> tuple[Array, Callable[[Array], Array]]:
        return rays @ (1 / speed) - data, lambda w: -((rays.T @ w).T / speed**2).T

    return Inversion(10 * _smoothing(k, 2, 0.3) / k**2, np.full(k * k, 2.0), misfit, (1.6, 2.5))


def heating(n: int) -> Inversion:
    """A control in [−1, 1] on a graded mesh of linear elements. Q is the mass matrix."""
    t = np.linspace(0, 1, n) ** 3
    h = np.diff(t)
    mass = sparse.diags([h / 6, (np.r_[h, 0] + np.r_[0, h]) / 3, h / 6], [-1, 0, 1])
    sensors = 300 * (mass @ np.exp(-abs(t - np.linspace(0.02, 0.98, 40)[:, None]) / 0.05).T).T
    return Inversion(mass, np.zeros(n), _linear(sensors, sensors @ (1.3 * np.sin(11 * t))), (-1, 1))
