"""Linear inversions, whose posterior is known from dense formulas."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from benchmarks.timing import Array, Function


class Inversion(NamedTuple):
    fun: Function
    x0: Array
    prior: Array
    posterior: Array
    least: float


def matern(n: int, observations: int = 25, error: float = 0.1, seed: int = 0) -> Inversion:
    """A periodic Matérn-3/2 prior of unit variance on n cells, and noisy values at some of them."""
    rng, waves = np.random.default_rng(seed), np.fft.fftfreq(n, 1 / n)
    spectrum = (1 + (waves / 3) ** 2) ** -2.0
    spectrum *= n / spectrum.sum()
    prior = np.fft.ifft(spectrum).real[np.arange(n)[:, None] - np.arange(n)]
    seen = (np.sort(rng.choice(64, observations, replace=False)) * n) // 64
    data = np.sin(14 * np.pi * seen / n) + error * rng.standard_normal(observations)

    def fun(x: Array) -> tuple[float, Array]:
        g, misfit = np.fft.ifft(np.fft.fft(x) / spectrum).real, (x[seen] - data) / error
        f = (x @ g + misfit @ misfit) / 2
        g[seen] += misfit / error
        return float(f), g

    innovation = prior[np.ix_(seen, seen)] + error**2 * np.eye(observations)
    posterior = prior - prior[:, seen] @ np.linalg.solve(innovation, prior[seen])
    least = float(data @ np.linalg.solve(innovation, data)) / 2
    return Inversion(fun, np.zeros(n), prior, posterior, least)


def decaying(strength: float, power: float, n: int = 4000) -> tuple[Function, Array]:
    """A quadratic with the eigenvalues 1 + `strength` / kᵖ, on cosines. Its minimum is 0."""
    values = 1 + strength / np.arange(1, n + 1) ** power
    solution = np.random.default_rng(0).standard_normal(n)

    def fun(x: Array) -> tuple[float, Array]:
        error = dct(x - solution, norm="ortho")
        return float(values @ error**2) / 2, idct(values * error, norm="ortho")

    return fun, np.zeros(n)
