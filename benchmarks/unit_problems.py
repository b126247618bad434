"""Piecewise linear problems in mixed units, each with its minimum from HiGHS.

A maker takes a seed, and the number of decades that the units span. A change of units leaves the
minimum alone, so HiGHS is given the problem in one unit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from benchmarks.timing import Array, Function


class Problem(NamedTuple):
    fun: Function
    x0: Array
    minimum: float
    bounds: Any = None
    terms: Callable[[Array], tuple[Array, Array]] | None = None  # f as a sum, for a dual


def _units(rng: np.random.Generator, n: int, decades: float) -> Array:
    """In any order, and with both ends of the span."""
    powers = np.append([-0.5, 0.5], rng.uniform(-0.5, 0.5, n - 2))
    return np.asarray(10 ** (decades * rng.permutation(powers)))


def lp_dual(a: Array, b: Array, c: Array, units: Array, inequalities: bool = False) -> Problem:
    """The negated dual of: min c·z, with 0 ≤ z ≤ 1 and a z = b, or a z ≤ b; rows times `units`."""
    rows = {"A_ub": a, "b_ub": b} if inequalities else {"A_eq": a, "b_eq": b}
    least = -linprog(c, bounds=(0, 1), **rows).fun
    a, b = a * units[:, None], b * units

    def terms(u: Array) -> tuple[Array, Array]:
        reduced = c + u @ a
        chosen = reduced < 0
        return np.append(-reduced * chosen, u @ b), np.vstack([-(a * chosen).T, b])

    def fun(u: Array) -> tuple[float, Array]:
        values, subgradients = terms(u)
        return float(values.sum()), subgradients.sum(axis=0)

    return Problem(fun, np.zeros(b.size), least, (0, None) if inequalities else None, terms)


def random_dual(seed: int, decades: float, inequalities: bool) -> Problem:
    rng = np.random.default_rng(seed)
    m = int(rng.integers(3, 31))
    n = m * int(rng.integers(3, 7))
    a = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.uniform(0.3, 1))
    b, c = a @ rng.uniform(0.1, 0.6, n), rng.standard_normal(n)
    return lp_dual(a, b, c, _units(rng, m, decades), inequalities)


def fit(a: Array, y: Array, loss: str) -> Problem:
    """Of y by a x, from x = 0. The loss is "l1", "quantile", "minimax", or "hinge" for signs y."""
    (m, n), above, below = a.shape, *{"quantile": (0.8, 0.2), "hinge": (1, 0)}.get(loss, (1, 1))
    if loss == "hinge":
        a, y = a * y[:, None], np.ones(m)
    basis, size = np.linalg.qr(a / abs(a).max(axis=0))[0], abs(y).max()  # the same fits, well posed
    slack = -np.ones((m, 1)) if loss == "minimax" else -np.eye(m)
    least = linprog(
        np.append(np.zeros(n), np.ones(slack.shape[1])),
        np.block([[-above * basis, slack], [below * basis, slack]]),
        np.append(-above * y, below * y) / size,
        bounds=(None, None),
    )

    def fun(x: Array) -> tuple[float, Array]:
        r = y - a @ x
        slopes = np.where(r > 0, above, -below)
        if loss == "minimax":
            slopes = slopes * (np.arange(m) == abs(r).argmax())
        return float(slopes @ r), -slopes @ a

    return Problem(fun, np.zeros(n), size * least.fun)


def random_fit(
    seed: int, decades: float, loss: str, offset: float = 0, origin: float = 0
) -> Problem:
    """With an `offset`, the columns have means of up to so many deviations, as years do.

    With an `origin`, x0 and the solution are so many of each variable's units away from 0.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 13))
    a = rng.standard_normal((n * int(rng.integers(5, 15)), n))
    y = a @ rng.standard_normal(n) + n**0.5 * rng.standard_t(3, len(a))
    if offset:
        a = np.column_stack([np.ones(len(a)), a[:, 1:] + offset ** rng.random(n - 1)])
    units = _units(rng, n, decades)
    near, x0 = fit(a * units, np.sign(y) if loss == "hinge" else y, loss), origin / units
    return near._replace(fun=lambda x: near.fun(x - x0), x0=x0)


MAKERS: dict[str, Callable[[int, float], Problem]] = {
    "duals of equations": partial(random_dual, inequalities=False),
    "duals of inequalities": partial(random_dual, inequalities=True),
    **{
        f"{loss} fits": partial(random_fit, loss=loss)
        for loss in ("l1", "quantile", "minimax", "hinge")
    },
    "l1 fits, with large means": partial(random_fit, loss="l1", offset=1e3),
    "l1 fits, far from the origin": partial(random_fit, loss="l1", origin=1e6),
}
