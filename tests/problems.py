"""Smooth test problems. Each maker returns (fun, x0), with fun(x) -> (f, partial derivatives)."""

import numpy as np

import modulopt as mo

R0 = np.array([-1.2, 1.0])


def rosenbrock(x):
    """n/2 independent Rosenbrock valleys."""
    u, v = x[0::2], x[1::2]
    a, b = 1 - u, 10 * (v - u * u)
    g = np.empty_like(x)
    g[1::2] = 20 * b
    g[0::2] = -2 * (u * g[1::2] + a)
    return float(a @ a + b @ b), g


def valleys(n):
    return rosenbrock, np.tile(R0, n // 2)


def quartic(n=2):
    def fun(x):
        return x[0] ** 2 + 10 * x[1] ** 4, np.array([2 * x[0], 40 * x[1] ** 3])

    return fun, np.full(n, 5.0)


def powell(n):
    def fun(x):
        a, b, c, d = (x[i::4] for i in range(4))
        p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
        g = np.empty_like(x)
        g[0::4], g[1::4] = 2 * p + 40 * s**3, 20 * p + 4 * r**3
        g[2::4], g[3::4] = 10 * q - 8 * r**3, -10 * q - 40 * s**3
        return float(np.sum(p**2 + 5 * q**2 + r**4 + 10 * s**4)), g

    return fun, np.tile([3.0, -1.0, 0.0, 1.0], n // 4) * np.linspace(1, 1.5, n)


def spread_quadratic(n):
    """Tridiagonal, with a diagonal that spans four orders of magnitude. The minimiser is 1."""
    w = np.logspace(0, 4, n)

    def fun(x):
        step = np.diff(x)
        g = w * (x - 1)
        f = 0.5 * (g @ (x - 1) + step @ step)
        g[1:] += step
        g[:-1] -= step
        return float(f), g

    return fun, np.cos(np.arange(n, dtype=float))


def log_barrier(n):
    c = np.linspace(1, 30, n)

    def fun(x):
        if np.any(x <= 0):
            raise mo.SimulationFailed
        return float(c @ x - np.log(x).sum()), c - 1 / x

    return fun, np.full(n, 2.0)


def metric_factor(n):
    return np.diag(np.linspace(1, 3, n)) + np.diag(np.full(n - 1, -0.4), -1)


def random_factor(rng, n):
    """A full matrix with singular values between 0.3 and 3."""
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return left * rng.uniform(0.3, 3, n) @ right


def random_convex(rng, n):
    """Strongly convex, and not quadratic, so that the pairs disagree."""
    a, centre = random_factor(rng, n), rng.standard_normal(n)

    def fun(x):
        r = a @ (x - centre)
        return r @ r / 2 + np.sum(r**4) / 4, a.T @ (r + r**3)

    return fun, centre + rng.standard_normal(n)


class Recorded:
    """A simulator that notes each point and value; None where it failed."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(None)
        f, g = self.fun(x)
        self.values[-1] = f
        return f, g


def trial_points(solver, fun, x0, **options):
    recorded = Recorded(fun)
    solver.minimize(recorded, x0, **options)
    return np.array(recorded.points)


def sphere(x):
    return np.sum((x - 3) ** 2), 2 * (x - 3)


def curved(solver):
    """A problem that takes a while, and that `solver` is meant for."""
    return wedge if solver is mo.N1CV2 else rosenbrock


def wedge(x):
    pieces = [
        (x[0] ** 2 + x[1] ** 4, [2 * x[0], 4 * x[1] ** 3]),
        ((2 - x) @ (2 - x), 2 * x - 4),
    ]
    f, g = max(pieces, key=lambda piece: piece[0])
    return f, np.array(g)
