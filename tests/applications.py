"""Right models as users write them: in single precision, with warm inner solves, with a cache."""

import numpy as np
from scipy.sparse.linalg import cg


def damped_wave(seed, dtype="f4"):
    t = np.linspace(0, 10, 200, dtype="f4").astype(dtype)
    noise = np.random.default_rng(seed).normal(0, 0.02, 200)
    data = (2 * np.exp(-0.3 * t) * np.cos(2 * t + 0.5) + noise).astype(dtype)

    def fun(x):
        a, k, w, p = x.astype(dtype)
        c, s = np.exp(-k * t) * np.cos(w * t + p), np.exp(-k * t) * np.sin(w * t + p)
        e = a * c - data
        return e @ e / 2, np.array([e @ c, -e @ (a * t * c), -e @ (a * t * s), -e @ (a * s)])

    return fun, np.array([1.5, 0.4, 1.9, 0.3])


def _diffuse(u):
    for _ in range(30):
        u = u + 0.2 * (np.roll(u, 1) - 2 * u + np.roll(u, -1))
    return u


def temperatures(seed, dtype="f4"):
    noise = np.random.default_rng(seed).normal(0, 0.05, 40)
    data = (280 + _diffuse(np.sin(np.linspace(0, 9, 40))) + noise).astype(dtype)

    def fun(x):
        x = x.astype(dtype)
        e, b = (_diffuse(x) - data) / 0.05, x - 280
        return (e @ e + b @ b) / 2, _diffuse(e) / 0.05 + b

    return fun, np.full(40, 280.0)


def warm_inner_solves(n, accuracy):
    """Also the least f, by a dense solve."""
    k, data = 2.5 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.sin(np.arange(n) ** 2)
    u, v = np.zeros((2, n))

    def fun(m):
        u[:] = cg(k, m, u.copy(), rtol=accuracy)[0]
        v[:] = cg(k, u - data, v.copy(), rtol=accuracy)[0]
        return ((u - data) @ (u - data) + 0.1 * m @ m) / 2, v + 0.1 * m

    inverse = np.linalg.inv(k)
    return fun, np.zeros(n), data @ np.linalg.solve(np.eye(n) + 10 * inverse @ inverse, data) / 2


def stale_cache(seed, rtol=1e-5):
    """Its forward model is not run again for an x close to the last. Also the least f."""
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((60, 30)) * np.logspace(0, -2, 30) * 30
    data, last = a @ rng.standard_normal(30) + rng.standard_normal(60), [np.full(30, np.inf)]

    def fun(x):
        if not np.allclose(x, last[0], rtol=rtol):
            last[0] = x
        r = a @ (last[0] + 4) - data
        return (r @ r + (x + 4) @ (x + 4)) / 2, r @ a + x + 4

    return fun, np.full(30, -4.0), data @ np.linalg.solve(np.eye(60) + a @ a.T, data) / 2
