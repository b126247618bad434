"""Four seeded convex functions that are sums of many independent subproblems.

Each is to be minimised, so a Lagrangian dual appears negated. The last component is always the
linear term. Every optimum comes from HiGHS, on a primal formulation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

from benchmarks.timing import Array


@dataclass(frozen=True)
class Dual:
    """`components(x)` gives values of shape (K,) and subgradients of shape (K, n)."""

    x0: Array
    bounds: Any
    components: Callable[[Array], tuple[Array, Array]]
    optimum: Callable[[], float]

    def __call__(self, x: Array) -> tuple[float, Array]:
        values, subgradients = self.components(x)
        return float(values.sum()), subgradients.sum(axis=0)


def _with_linear(values: Array, subgradients: Array, slope: Array, x: Array) -> tuple[Array, Array]:
    return np.append(values, slope @ x), np.vstack([subgradients, slope])


def _solve(cost: Array, **program: Any) -> Any:
    result = linprog(cost, **program)
    if not result.success:
        raise RuntimeError(result.message)
    return result


def unit_commitment(seed: int = 0, size: int = 50, hours: int = 48) -> Dual:
    """`size` units with start-up costs and least up and down times, all off at first.

    x holds the prices of demand, which are free, then those of reserve, which are at least 0.
    """
    rng = np.random.default_rng(seed)
    top = rng.uniform(50, 400, size)
    floor = top * rng.uniform(0.25, 0.5, size)
    width = (top - floor) / 2  # of each of the two segments of the cost
    marginal = rng.uniform(15, 45, (size, 1)) * [1.0, 1.2]
    idle = floor * marginal[:, 0] + top * rng.uniform(2, 6, size)  # an hour at the floor
    start = top * rng.uniform(10, 60, size)
    up, down = rng.integers(1, 9, (2, size))
    shape = 0.6 - 0.2 * np.cos(np.arange(hours) * np.pi / 12) + rng.uniform(-0.03, 0.03, hours)
    demand, reserve = top.sum() * shape, 1.1 * top.sum() * shape
    units = np.arange(size)

    def components(x: Array) -> tuple[Array, Array]:
        price, bonus = x[:hours], x[hours:]
        margin = np.maximum(price - marginal[:, :, None], 0)
        output = floor[:, None] + width[:, None] * (margin > 0).sum(axis=1)
        profit = np.outer(floor, price) + np.outer(top, bonus) - idle[:, None]
        profit += width[:, None] * margin.sum(axis=1)
        total = np.hstack([np.zeros((size, 1)), profit.cumsum(axis=1)])
        # The best profit from each hour on, for a unit that is off, or on, and free to switch.
        off, on = np.zeros((2, size, hours + 8))
        starts, stops = np.zeros((2, size, hours), bool)
        for t in reversed(range(hours)):
            begin = total[units, np.minimum(t + up, hours)] - total[:, t] - start
            begin += on[units, t + up]
            stay, end = profit[:, t] + on[:, t + 1], off[units, t + down]
            starts[:, t], stops[:, t] = begin > off[:, t + 1], end > stay
            off[:, t], on[:, t] = np.maximum(begin, off[:, t + 1]), np.maximum(end, stay)
        running, state, free_at = np.zeros((size, hours)), np.zeros(size, bool), np.zeros(size)
        for t in range(hours):
            switch = (free_at <= t) & np.where(state, stops[:, t], starts[:, t])
            state ^= switch
            free_at[switch], running[:, t] = t + np.where(state, up, down)[switch], state
        subgradients = np.hstack([running * output, running * top[:, None]])
        return _with_linear(off[:, 0], subgradients, -np.append(demand, reserve), x)

    def optimum() -> Any:
        """Rajan and Takriti's hull. A unit's columns are: on, start, stop, and two segments."""
        eye, lag, nil = np.eye(hours), np.eye(hours, k=-1), np.zeros((hours, hours))
        own, supply, spinning, costs = [], [], [], []
        for k in units:
            ups, downs = (np.tri(hours) - np.tri(hours, k=-span[k]) for span in (up, down))
            rows = [[-eye, ups, nil, nil, nil], [eye, nil, downs, nil, nil]]
            rows += [[-width[k] * eye, nil, nil, eye, nil], [-width[k] * eye, nil, nil, nil, eye]]
            own.append(sparse.csr_array(np.block(rows)))
            supply.append(sparse.csr_array(np.kron([floor[k], 0, 0, 1, 1], eye)))
            spinning.append(sparse.csr_array(np.kron([-top[k], 0, 0, 0, 0], eye)))
            costs.append(np.repeat([idle[k], start[k], 0, *marginal[k]], hours))
        logic = sparse.csr_array(np.hstack([eye - lag, -eye, eye, nil, nil]))
        return -_solve(
            np.concatenate(costs),
            A_ub=sparse.vstack([sparse.block_diag(own), sparse.hstack(spinning)]),
            b_ub=np.append(np.tile(np.repeat([0, 1, 0, 0], hours), size), -reserve),
            A_eq=sparse.vstack([sparse.block_diag([logic] * size), sparse.hstack(supply)]),
            b_eq=np.append(np.zeros(size * hours), demand),
        ).fun

    lower = np.repeat([-np.inf, 0.0], hours)
    return Dual(np.zeros(2 * hours), (lower, None), components, optimum)


def generalized_assignment(seed: int = 0, size: int = 20, barred: Array | None = None) -> Dual:
    """`size` agents, each a 0-1 knapsack, share 5 `size` jobs. x prices the jobs, and is free.

    `barred` marks the jobs that each agent may not take, as in a branching.
    """
    rng = np.random.default_rng(seed)
    jobs = 5 * size
    weight = rng.integers(1, 101, (size, jobs))
    cost = 111.0 - weight + rng.integers(-10, 11, (size, jobs))  # Chu and Beasley's type D
    if barred is not None:
        cost[barred] = 1e6
    return assignment_dual(cost, weight, (0.8 * weight.sum(axis=1) / size).astype(int))


def assignment_dual(cost: Array, weight: Array, capacity: Array) -> Dual:
    """Each agent has a row of costs, and of whole weights up to 100."""
    size, jobs = cost.shape
    agents = np.arange(size)
    loads = np.arange(capacity.max() + 1)

    def knapsacks(x: Array) -> tuple[Array, Array]:
        padded = np.full((size, 100 + loads.size), -np.inf)  # an overload falls in the padding
        best = padded[:, 100:]
        best[:] = 0
        windows = np.lib.stride_tricks.sliding_window_view(padded, loads.size, axis=1)
        takes = np.zeros((jobs, *best.shape), bool)
        for j in range(jobs):
            gain = windows[agents, 100 - weight[:, j]] + (x[j] - cost[:, j, None])
            takes[j] = gain > best
            np.maximum(best, gain, out=best)
        chosen, room = np.zeros((size, jobs)), capacity.copy()
        for j in reversed(range(jobs)):
            chosen[:, j] = taken = takes[j, agents, room]
            room -= taken * weight[:, j]
        return best[agents, capacity], chosen

    def components(x: Array) -> tuple[Array, Array]:
        return _with_linear(*knapsacks(x), -np.ones(jobs), x)

    def optimum() -> Any:
        """Column generation, from a costly artificial column for each job."""
        columns, costs = sparse.eye_array(jobs + size, jobs, format="csc"), np.full(jobs, 1e3)
        while True:
            cover, once = columns[:jobs], columns[jobs:]
            master = _solve(costs, A_eq=cover, b_eq=np.ones(jobs), A_ub=once, b_ub=np.ones(size))
            gains, chosen = knapsacks(master.eqlin.marginals)
            new = gains + master.ineqlin.marginals > 1e-6
            if not new.any():
                return -master.fun
            block = sparse.csc_array(np.hstack([chosen, np.eye(size)])[new].T)
            columns = sparse.hstack([columns, block], format="csc")
            costs = np.append(costs, (cost * chosen).sum(axis=1)[new])

    return Dual(np.zeros(jobs), None, components, optimum)


def multicommodity_flow(seed: int = 0, size: int = 100, side: int = 8) -> Dual:
    """`size` commodities cross a grid of `side`² nodes. x ≥ 0 prices the arcs' capacities."""
    rng = np.random.default_rng(seed)
    nodes, grid = side * side, np.arange(side * side).reshape(side, side)
    near, far = np.append(grid[:, :-1], grid[:-1]), np.append(grid[:, 1:], grid[1:])
    tail, head = np.append(near, far), np.append(far, near)
    arcs, goods = tail.size, np.arange(size)
    arc_between = np.zeros((nodes, nodes), int)
    arc_between[tail, head] = np.arange(arcs)
    cost, demand = rng.uniform(1, 10, arcs), rng.uniform(1, 10, size)
    source = rng.integers(nodes, size=size)
    sink = (source + rng.integers(1, nodes, size)) % nodes

    def route(lengths: Array) -> tuple[Array, Array]:
        graph = sparse.csr_matrix((lengths, (tail, head)), shape=(nodes, nodes))
        distance, before = dijkstra(graph, return_predecessors=True)
        flows, at = np.zeros((size, arcs)), sink.copy()
        while (k := goods[at != source]).size:
            previous = before[source[k], at[k]]
            flows[k, arc_between[previous, at[k]]], at[k] = demand[k], previous
        return demand * distance[source, sink], flows

    # A mean of three routings at other costs fits, so the problem is feasible.
    capacity = 1 + 1.05 * sum(route(rng.uniform(1, 10, arcs))[1].sum(axis=0) for _ in range(3)) / 3

    def components(x: Array) -> tuple[Array, Array]:
        values, flows = route(cost + x)
        return _with_linear(-values, -flows, np.asarray(capacity), x)

    def optimum() -> Any:
        """The flows on the arcs, with the commodities merged by source."""
        balance = np.zeros((nodes, nodes))
        np.add.at(balance, (source, source), demand)
        np.add.at(balance, (source, sink), -demand)
        incidence = sparse.csr_array(np.eye(nodes)[:, tail] - np.eye(nodes)[:, head])
        return -_solve(
            np.tile(cost, nodes),
            A_ub=sparse.hstack([sparse.eye_array(arcs)] * nodes),
            b_ub=capacity,
            A_eq=sparse.block_diag([incidence] * nodes),
            b_eq=balance.ravel(),
        ).fun

    return Dual(np.zeros(arcs), (0.0, None), components, optimum)


def capacity_expansion(seed: int = 0, size: int = 200, plants: int = 40) -> Dual:
    """A two-stage stochastic LP: build x ≥ 0, then dispatch by merit in `size` scenarios."""
    rng = np.random.default_rng(seed)
    fuel = rng.uniform(5, 80, plants)
    build = (10 + 150 / np.sqrt(fuel) - 0.2 * fuel) * rng.uniform(0.95, 1.05, plants)
    price = fuel * rng.lognormal(0, 0.3, (size, plants))
    available = rng.uniform(0, 1, (size, plants)) * (rng.random((size, plants)) > 0.1)
    demand, shortage = 1000 * rng.lognormal(0, 0.2, size), 1000.0
    order, scenarios = price.argsort(axis=1), np.arange(size)
    merit = np.hstack([np.sort(price, axis=1), np.full((size, 1), shortage)])

    def components(x: Array) -> tuple[Array, Array]:
        supply = np.take_along_axis(available * x, order, axis=1).cumsum(axis=1)
        clearing = merit[scenarios, (supply < demand[:, None]).sum(axis=1)]
        rents = available * np.maximum(clearing[:, None] - price, 0)
        return _with_linear((clearing * demand - rents @ x) / size, -rents / size, build, x)

    def optimum() -> Any:
        """The extensive form. The columns are x, the outputs and the shortages."""
        limits = sparse.vstack([sparse.diags_array(-row) for row in available])
        served = sparse.kron(sparse.eye_array(size), -np.ones((1, plants)))
        rows = [[limits, sparse.eye_array(size * plants), None]]
        rows += [[None, served, -sparse.eye_array(size)]]
        return _solve(
            np.concatenate([build, price.ravel() / size, np.full(size, shortage / size)]),
            A_ub=sparse.block_array(rows),
            b_ub=np.append(np.zeros(size * plants), -demand),
        ).fun

    return Dual(np.zeros(plants), (0.0, None), components, optimum)
