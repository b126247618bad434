"""Seeded simulators, starts and priors that are imperfect in the ways in which real ones are."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import modulopt as mo
from benchmarks.timing import Array, Function


class Fit(NamedTuple):
    fun: Function
    x0: Array
    least: float
    parts: dict[str, Any] = {}  # noqa: RUF012
    bounds: Any = None

    def is_solved_at(self, f: float) -> bool:
        return f - self.least <= 1e-3 * self.least + 1e-7 * (self.fun(self.x0)[0] - self.least)


def least_squares(a: Array, b: Array, adjoint: Array | None = None) -> Fit:
    def fun(x: Array) -> tuple[float, Array]:
        residual = a @ x - b
        return float(residual @ residual), 2 * residual @ (a if adjoint is None else adjoint)

    # Centring and scaling the columns changes the coefficients, but not the least f.
    has_intercept = bool((np.ptp(a, axis=0) == 0).any())
    centred = a - has_intercept * a.mean(axis=0) * (np.ptp(a, axis=0) > 0)
    basis = np.linalg.qr(centred / np.linalg.norm(centred, axis=0))[0]
    return Fit(fun, np.zeros(a.shape[1]), float(np.sum((b - basis @ (b @ basis)) ** 2)))


def noisy_f(seed: int) -> Fit:
    """g is exact, and the test is a limit on it. The noise is from 1e-6 to 1e-3."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, 40))
    a = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.logspace(0, 1, n)
    noise = 10 ** rng.uniform(-6, -3)

    def fun(x: Array) -> tuple[float, Array]:
        z = a @ x
        value = 10 + np.sum(np.hypot(1, z) - 1) + z @ z / 10
        return float(value + noise * rng.normal()), (z / np.hypot(1, z) + z / 5) @ a

    parts = {"stopping": mo.GradientBelow(), "tolerance": 1e-4, "norm": "sup"}
    return Fit(fun, rng.normal(size=n), 10.0, parts, (-0.5, 3) if seed % 2 else None)


def inexact_adjoint(seed: int, error: float = 0.01) -> Fit:
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(20, 10))
    return least_squares(a, rng.normal(size=20), a + error * rng.normal(size=a.shape))


def trend_in_dates(seed: int) -> Fit:
    """In years, Julian days or Unix time, with an intercept and up to three other columns."""
    rng = np.random.default_rng(seed)
    origin, unit = [(2000, 1), (2_460_000, 1), (1.7e9, 86_400)][seed % 3]
    times = np.sort(rng.uniform(0, 30, 25))
    others = rng.normal(size=(25, int(rng.integers(4))))
    a = np.column_stack([origin + unit * times, np.ones(25), others])
    return least_squares(a, rng.uniform(0.3, 1) * times + others.sum(axis=1) + rng.normal(size=25))


def mixed_units(seed: int) -> Fit:
    """The columns span 7 to 12 decades."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    a = rng.normal(size=(30, n))
    units = rng.permutation(np.logspace(-0.5, 0.5, n)) ** rng.uniform(7, 12)
    return least_squares(a * units, a @ rng.uniform(1, 2, n) + rng.normal(size=30))


def filter_as_prior(seed: int) -> Fit:
    """Its kernel is cut off, which gives it eigenvalues of about −1e-5."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(10, 101))
    width = rng.uniform(1.5, 4)
    step = 1.0 * (np.arange(n) >= n // 2)
    prior = mo.OperatorPreconditioner(lambda v: gaussian_filter(v, width))

    def fun(x: Array) -> tuple[float, Array]:
        return float(np.sum((x - step) ** 2)), 2 * (x - step)

    return Fit(fun, np.zeros(n), 0.0, {"preconditioner": prior})


def logistic(seed: int) -> Fit:
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 30))
    a = rng.normal(size=(10 * n, n)) * np.logspace(0, 1, n) / np.sqrt(n)
    a *= np.where(a @ rng.normal(size=n) + rng.logistic(size=10 * n) > 0, 1, -1)[:, None]

    def fun(x: Array) -> tuple[float, Array]:
        losses = np.logaddexp(0, -a @ x)
        return float(losses.sum() + x @ x / 2), x + np.expm1(-losses) @ a

    return Fit(fun, np.zeros(n), mo.VA35(tolerance=1e-9).minimize(fun, np.zeros(n)).f)


def refit(seed: int) -> Fit:
    """It starts at a run's own answer."""
    fit = logistic(seed)
    return fit._replace(x0=mo.M1QN3().minimize(fit.fun, fit.x0).x)
