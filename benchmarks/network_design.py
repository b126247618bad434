"""The Lagrangian dual of fixed-charge network design, with flow conservation relaxed.

There is a multiplier for each node and good, and a continuous knapsack for each arc. At 0 no arc
opens, so most entries of g are 0 at first, and many are seldom anything else.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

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


def dual_of(network: Network, optimum: Callable[[], float]) -> Dual:
    """Its components are one for each arc and a linear one, with sparse subgradients."""
    goods = np.arange(network.demand.size)
    arcs = np.arange(network.tail.size)
    supply = np.zeros((network.nodes, goods.size))
    supply[network.source, goods] = network.demand
    supply[network.sink, goods] = -network.demand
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

    return Dual(np.zeros(supply.size), None, components, optimum)
