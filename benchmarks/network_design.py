"""The Lagrangian dual of fixed-charge network design, with flow conservation relaxed.

There is a multiplier for each node and good, and a continuous knapsack for each arc. At 0 no arc
opens, so most entries of g are 0 at first, and many are seldom anything else.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.dual_problems import Dual
from benchmarks.timing import Array


class Network(NamedTuple):
    """Nodes count from 0."""

    nodes: int
    tail: Array  # of each arc, as are the next four
    head: Array
    cost: Array
    capacity: Array
    charge: Array
    source: Array  # of each good, as are the next two
    sink: Array
    demand: Array


def random_network(seed: int, nodes: int = 14, arcs: int = 80, goods: int = 40) -> Network:
    """Points in a square. The first arcs are a ring, which is dear but could carry everything."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (nodes, 2))
    tail = np.append(np.arange(nodes), rng.integers(nodes, size=arcs - nodes))
    head = (tail + np.append(np.ones(nodes, int), rng.integers(2, nodes, arcs - nodes))) % nodes
    source = rng.integers(nodes, size=goods)
    demand = rng.uniform(10, 90, goods)
    cost = 5 + np.hypot(*(places[tail] - places[head]).T)
    on_ring = np.arange(arcs) < nodes
    return Network(
        nodes=nodes,
        tail=tail,
        head=head,
        cost=cost,
        capacity=demand.sum() * np.where(on_ring, 1, rng.uniform(0.04, 0.4, arcs)),
        charge=cost * demand.mean() * np.where(on_ring, 25, rng.uniform(3, 12, arcs)),
        source=source,
        sink=(source + rng.integers(1, nodes, goods)) % nodes,
        demand=demand,
    )


def _supply(network: Network) -> Array:
    """Of each good, at each node."""
    goods = np.arange(network.demand.size)
    supply = np.zeros((network.nodes, goods.size))
    supply[network.source, goods] = network.demand
    supply[network.sink, goods] = -network.demand
    return supply


def least_value(network: Network) -> float:
    """That of the negated dual, from the linear relaxation in the flows and the openings."""
    arcs = network.tail.size
    goods = network.demand.size
    per_arc = sparse.eye_array(arcs)
    ends = np.eye(network.nodes)
    outflow = sparse.kron(ends[:, network.tail] - ends[:, network.head], sparse.eye_array(goods))
    flow_limits = [sparse.kron(per_arc, np.ones(goods)), sparse.eye_array(arcs * goods)]
    openings = [sparse.diags_array(network.capacity), sparse.kron(per_arc, np.c_[network.demand])]
    answer = linprog(
        np.append(np.repeat(network.cost, goods), network.charge),
        A_ub=sparse.hstack([sparse.vstack(flow_limits), -sparse.vstack(openings)]),
        b_ub=np.zeros(arcs * (1 + goods)),
        A_eq=sparse.hstack([outflow, sparse.csr_array((outflow.shape[0], arcs))]),
        b_eq=_supply(network).ravel(),
        bounds=arcs * goods * [(0, None)] + arcs * [(0, 1)],
    )
    return -float(answer.fun)


def dual_of(network: Network, optimum: Callable[[], float] | None = None) -> Dual:
    """Its components are one for each arc and a linear one, with sparse subgradients."""
    goods = np.arange(network.demand.size)
    arcs = np.arange(network.tail.size)
    supply = _supply(network)
    linear = sparse.csr_array(-supply.reshape(1, -1))

    def components(x: Array) -> tuple[Array, Any]:
        prices = x.reshape(supply.shape)
        margins = prices[network.tail] - prices[network.head] - network.cost[:, None]
        by_margin = np.argsort(-margins, axis=1)
        wanted = np.where(margins > 0, network.demand, 0.0)[arcs[:, None], by_margin]
        loaded = np.minimum(wanted.cumsum(axis=1), network.capacity[:, None])
        flows = np.empty_like(margins)
        flows[arcs[:, None], by_margin] = np.diff(loaded, axis=1, prepend=0)
        profits = (margins * flows).sum(axis=1) - network.charge
        arc, good = np.nonzero(flows * (profits > 0)[:, None])
        columns = np.append(network.tail[arc], network.head[arc]) * goods.size + np.tile(good, 2)
        entries = np.append(flows[arc, good], -flows[arc, good])
        rows = sparse.csr_array((entries, (np.tile(arc, 2), columns)), (arcs.size, x.size))
        return np.append(profits.clip(0), linear @ x), sparse.vstack([rows, linear], format="csr")

    return Dual(np.zeros(supply.size), None, components, optimum or partial(least_value, network))


def in_mixed_units(dual: Dual, seed: int, decades: float) -> Dual:
    """The same dual, with a unit of its own for each multiplier."""
    units = 10 ** np.random.default_rng(seed).uniform(-decades / 2, decades / 2, dual.x0.size)

    def components(x: Array) -> tuple[Array, Any]:
        values, rows = dual.components(units * x)
        return values, rows @ sparse.diags_array(units)

    return Dual(dual.x0 / units, None, components, dual.optimum)
