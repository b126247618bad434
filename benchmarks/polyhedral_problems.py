"""Convex piecewise linear problems under linear constraints, each with its minimum from HiGHS."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import modulopt as mo
from benchmarks.timing import Array


class Polyhedral(NamedTuple):
    terms: Callable[[Array], tuple[Array, Any]]  # it may fail, with a cut
    x0: Array
    bounds: Any
    constraints: list[mo.LinearConstraint]
    minimum: float

    def whole(self, x: Array) -> tuple[float, Array]:
        values, rows = self.terms(x)
        return float(values.sum()), rows.sum(axis=0)

    def solve(self, solver: mo.N1CV2) -> mo.BundleResult:
        fun = self.terms if solver.model else self.whole
        return solver.minimize(fun, self.x0, bounds=self.bounds, constraints=self.constraints)


def game(seed: int, strategies: int = 50, replies: int = 50) -> Polyhedral:
    """The mixed strategy, on a simplex, whose worst loss is least."""
    losses = 1 + np.random.default_rng(seed).standard_normal((replies, strategies))

    def terms(x: Array) -> tuple[Array, Array]:
        worst = losses[[(losses @ x).argmax()]]
        return worst @ x, worst

    least = linprog(
        np.append(np.zeros(strategies), 1),
        A_ub=np.column_stack([losses, -np.ones(replies)]),
        b_ub=np.zeros(replies),
        A_eq=[np.append(np.ones(strategies), 0)],
        b_eq=[1],
        bounds=strategies * [(0, None)] + [(None, None)],
    )
    simplex = mo.LinearConstraint(np.ones(strategies), 1, 1)
    return Polyhedral(terms, np.zeros(strategies), (0, None), [simplex], least.fun)


def server_location(
    seed: int, sites: int = 5, clients: int = 25, scenarios: int = 50
) -> Polyhedral:
    """The negated dual in which each scenario opens its own sites, at prices that sum to zero."""
    rng = np.random.default_rng(seed)
    plans = (np.arange(1, 2**sites)[:, None] >> np.arange(sites) & 1).astype(float)
    revenue = rng.uniform(0, 25, (clients, sites))
    present = rng.random((scenarios, clients)) < 0.5
    served = present @ (revenue[:, None] * plans).max(axis=2)
    overflow = np.maximum(present.sum(axis=1)[:, None] - 6 * plans.sum(axis=1), 0)
    costs = (plans @ rng.uniform(40, 80, sites) - served + 30 * overflow) / scenarios
    places = np.repeat(np.arange(scenarios), sites), np.arange(scenarios * sites)

    def terms(x: Array) -> tuple[Array, Any]:
        priced = costs + x.reshape(scenarios, sites) @ plans.T
        return -priced.min(axis=1), sparse.csr_array((-plans[priced.argmin(1)].ravel(), places))

    each = sparse.eye_array(scenarios)
    agreement = sparse.kron(np.ones((scenarios, 1)), -sparse.eye_array(sites))
    blocks = [
        [sparse.kron(each, plans.T), agreement],
        [sparse.kron(each, np.ones(len(plans))), None],
    ]
    primal = linprog(
        np.append(costs, np.zeros(sites)),
        A_eq=sparse.block_array(blocks),
        b_eq=np.repeat([0, 1], [scenarios * sites, scenarios]),
    )
    zero_sums = mo.LinearConstraint(-agreement.T, 0, 0)
    return Polyhedral(terms, np.zeros(scenarios * sites), None, [zero_sums], -primal.fun)


def two_stage(seed: int, first: int = 8, needs: int = 6, scenarios: int = 10) -> Polyhedral:
    """min c·x + Σ q·y, with T x + W y ≥ h and 0 ≤ y ≤ 1. A small x, such as x0, leaves no y."""
    rng = np.random.default_rng(seed)
    cost = rng.uniform(1, 2, first)
    prices = rng.uniform(0.2, 1, needs) / scenarios
    supplies = rng.random((scenarios, needs, first)) * (rng.random((needs, first)) < 0.6) + 0.01
    demands = rng.uniform(2, 6, (scenarios, needs))
    recourse = np.eye(needs) + 0.3 * rng.random((needs, needs))

    def terms(x: Array) -> tuple[Array, Array]:
        values = [cost @ x]
        rows = [cost]
        for supply, demand in zip(supplies, demands, strict=True):
            shortfall = demand - recourse.sum(axis=1) - supply @ x
            if shortfall[worst := shortfall.argmax()] > 0:
                limit = recourse[worst].sum() - demand[worst]
                raise mo.SimulationFailed(cut=(-supply[worst], limit))
            second = linprog(prices, -recourse, supply @ x - demand, bounds=(0, 1))
            values.append(second.fun)
            rows.append(second.ineqlin.marginals @ supply)
        return np.array(values), np.array(rows)

    whole = linprog(
        np.append(cost, np.tile(prices, scenarios)),
        -np.hstack([np.vstack(list(supplies)), np.kron(np.eye(scenarios), recourse)]),
        -demands.ravel(),
        bounds=first * [(0, None)] + scenarios * needs * [(0, 1)],
    )
    return Polyhedral(terms, np.zeros(first), (0, None), [], whole.fun)


def random_polytope(rng: np.random.Generator, inside: Array) -> tuple[Any, Array, Array, Array]:
    """Bounds, and rows with their limits, around a point: some repeated, implied or degenerate."""
    n = inside.size
    count = int(rng.integers(1, 2 * n + 1))
    rows = rng.standard_normal((count, n)) * (rng.random((count, n)) < rng.uniform(0.4, 1))
    if count > 2 and rng.random() < 0.4:
        rows[-1] = rows[0] + rng.integers(2) * rows[1]
    slacks = rng.choice([0, 0.3, 1, np.inf], (2, count), p=rng.dirichlet([1, 2, 2, 3]))
    room = rng.choice([0, 0.5, np.inf], (2, n), p=rng.dirichlet([0.5, 2, 3]))
    values = rows @ inside
    return (inside - room[0], inside + room[1]), rows, values - slacks[0], values + slacks[1]
