"""Random convex functions that are not smooth, and fits whose optimum a linear program gives."""

import numpy as np
from scipy.optimize import linprog


def max_of_pieces(rng, n, quadratic):
    """The largest of some affine or convex quadratic pieces. It is bounded below."""
    slopes = np.vstack([rng.standard_normal((2 * n, n)), np.eye(n), -np.eye(n)])
    levels, bends = rng.standard_normal(4 * n), quadratic * rng.random((4 * n, n))

    def fun(x):
        values = bends @ (x * x) + slopes @ x + levels
        k = values.argmax()
        return values[k], 2 * bends[k] * x + slopes[k]

    return fun, 3 * rng.standard_normal(n)


def fit(kind, seed, n=6, bounds=(None, None)):
    """An L1 or minimax regression, and its minimum."""
    rng = np.random.default_rng(seed)
    rows = 5 * n
    a = rng.standard_normal((rows, n)) * 10 ** rng.uniform(-0.5, 0.5, n)
    b = a @ rng.standard_normal(n) + rng.standard_normal(rows)
    slack = np.eye(rows) if kind == "l1" else np.ones((rows, 1))
    lp = linprog(
        np.r_[np.zeros(n), np.ones(slack.shape[1])],
        np.block([[a, -slack], [-a, -slack]]),
        np.r_[b, -b],
        bounds=[bounds] * n + [(0, None)] * slack.shape[1],
    )

    def fun(x):
        r = a @ x - b
        if kind == "l1":
            return abs(r).sum(), np.sign(r) @ a
        k = abs(r).argmax()
        return abs(r[k]), np.sign(r[k]) * a[k]

    return fun, fun(lp.x[:n])[0]
