"""Lagrangian duals: calls to 1e-6 |f*| beside two plain methods, and warm starts in a branching."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import modulopt as mo
from benchmarks import dual_problems
from benchmarks.dual_problems import Dual
from benchmarks.timing import Array, Enough, seconds, table

BUDGET, ACCURACY = 2000, 1e-6
Method = Callable[[Any, Dual, float], object]  # of the components, the dual and its optimum
DUALS: dict[str, Callable[[], Dual]] = {
    "unit commitment": dual_problems.unit_commitment,
    "assignment": dual_problems.generalized_assignment,
    "flow": dual_problems.multicommodity_flow,
    "capacity expansion": dual_problems.capacity_expansion,
}


def summed(components: Any) -> Any:
    return lambda x: tuple(part.sum(axis=0) for part in components(x))


def bundle(model: mo.Disaggregated | None = None) -> Method:
    def method(components: Any, dual: Dual, optimum: float) -> object:
        fun = components if model else summed(components)
        return mo.N1CV2(model=model).minimize(fun, dual.x0, bounds=dual.bounds)

    return method


def _floor(dual: Dual) -> Array:
    return np.broadcast_to(dual.bounds[0] if dual.bounds else -np.inf, dual.x0.shape)


def subgradient(components: Any, dual: Dual, optimum: float) -> None:
    """Projected, with Polyak's step, which is told the optimum."""
    x, lower = dual.x0, _floor(dual)
    while True:
        f, g = summed(components)(x)
        g = np.where((x <= lower) & (g > 0), 0, g)
        x = np.maximum(x - (f - optimum) / (g @ g) * g, lower)


def cutting_planes(components: Any, dual: Dual, optimum: float) -> None:
    """Kelley's, with a cut for each component, in the box |x| ≤ 1000, for at most a minute."""
    x, rows, sides, began = dual.x0, [], [], time.perf_counter()
    box = [(max(low, -1e3), 1e3) for low in _floor(dual)]
    while time.perf_counter() - began < 60:
        values, slopes = components(x)
        rows.append(sparse.hstack([sparse.csr_array(slopes), -sparse.eye_array(values.size)]))
        sides.append(slopes @ x - values)
        cost, free = np.repeat([0, 1], [x.size, values.size]), [(None, None)] * values.size
        x = linprog(cost, sparse.vstack(rows), np.hstack(sides), bounds=box + free).x[: x.size]


def race(method: Method, dual: Dual, optimum: float) -> tuple[int | None, float, float]:
    """The calls to the accuracy, the least relative gap, and the method's own seconds."""
    gaps, inside = [], 0.0

    def components(x: Array) -> tuple[Array, Array]:
        nonlocal inside
        began = time.perf_counter()
        values, slopes = dual.components(x)
        inside += time.perf_counter() - began
        gaps.append((values.sum() - optimum) / abs(optimum))
        if gaps[-1] <= ACCURACY or len(gaps) == BUDGET:
            raise Enough
        return values, slopes

    began = time.perf_counter()
    with suppress(Enough):
        method(components, dual, optimum)
    return (
        len(gaps) if gaps[-1] <= ACCURACY else None,
        min(gaps),
        time.perf_counter() - began - inside,
    )


METHODS: dict[str, Method] = {
    "N1CV2": bundle(),
    "10 groups": bundle(mo.Disaggregated(groups=10)),
    "Disaggregated": bundle(mo.Disaggregated()),
    "subgradient": subgradient,
    "cutting planes": cutting_planes,
}


def call_rows() -> Iterator[list[object]]:
    ratios = []
    for name, make in DUALS.items():
        optimum = (dual := make()).optimum()
        found = [race(method, dual, optimum) for method in METHODS.values()]
        ratios.append((found[2][0] or BUDGET) / (found[0][0] or BUDGET))
        yield [name, *(f"{n}, {seconds(t)}" if n else f"gap {gap:.0e}" for n, gap, t in found)]
    yield ["Disaggregated over N1CV2", "", "", f"{geometric_mean(ratios):.3f}", "", ""]


def large_rows() -> Iterator[list[object]]:
    """Whole runs, to their own stopping test."""
    duals: dict[str, Dual] = {
        "flow, K = 1001": dual_problems.multicommodity_flow(size=1000),
        "capacity expansion, K = 1001": dual_problems.capacity_expansion(size=1000),
        "unit commitment, K = 101, n = 336": dual_problems.unit_commitment(size=100, hours=168),
    }
    for name, dual in duals.items():
        row: list[object] = [name]
        for model in None, mo.Disaggregated():
            run, own = mo.N1CV2(model=model).start(dual.x0, bounds=dual.bounds), 0.0
            while not run.done:
                answer: Any = dual.components(run.ask()) if model else dual(run.ask())
                began = time.perf_counter()
                run.tell(*answer)
                own += time.perf_counter() - began
            row.append(f"{run.result.status.name}, {run.simulations}, {seconds(own)}")
        yield row


class Node:
    """An assignment dual that notes each answer."""

    def __init__(
        self, solver: mo.N1CV2, seed: int, barred: Array | None, x0: Array, pool: Any
    ) -> None:
        dual, values, picks = dual_problems.generalized_assignment(seed, barred=barred), [], []

        def components(x: Array) -> tuple[Array, Array]:
            terms, slopes = dual.components(x)
            values.append(terms.sum())
            picks.append(slopes)
            return terms, slopes

        fun = components if solver.model else summed(components)
        self.result = solver.minimize(fun, x0, warm_start=pool)
        self.picks, least = np.array(picks), self.result.f
        self.calls = next(k for k, f in enumerate(values, 1) if f <= least + ACCURACY * abs(least))


def branching_row(model: mo.Disaggregated | None) -> list[object]:
    """Forbid, or impose, the most fractional assignment."""
    solver, x0, calls = mo.N1CV2(model=model), np.zeros(100), []
    for seed in range(8):
        parent = Node(solver, seed, None, x0, None)
        picks, x, pool = parent.picks, parent.result.x, parent.result.cut_pool
        weights = np.broadcast_to(parent.result.weights, (21, len(picks)))
        shares = np.einsum("ks,skj->kj", weights, picks)
        agent, job = np.unravel_index(abs(shares - 0.5).argmin(), shares.shape)
        for agents in np.arange(20) == agent, np.arange(20) != agent:
            barred = np.outer(agents, np.arange(100) == job)
            invalid = (picks * np.vstack([barred, x0])).any(axis=2).T
            assert pool is not None
            valid = pool.without(invalid if model else invalid.any(axis=0))
            nodes = [
                Node(solver, seed, barred, *start) for start in [(x0, None), (x, None), (x, valid)]
            ]
            assert all(abs(node.result.f / nodes[0].result.f - 1) < ACCURACY for node in nodes)
            calls.append([n.calls for n in nodes] + [n.result.simulations for n in nodes])
    cold, near, warm, cold_end, _, warm_end = map(geometric_mean, zip(*calls, strict=True))
    ratios = f"{warm / cold:.2f}", f"{warm_end / cold_end:.2f}"
    return [model or "aggregated", *(f"{c:.0f}" for c in (cold, near, warm)), *ratios]


if __name__ == "__main__":
    table("Calls to 1e-6, and the method's own time", ["dual", *METHODS], call_rows())
    table("Status, calls and own time", ["dual", "N1CV2", "Disaggregated"], large_rows())
    heading = ["model", "cold", "from the parent's x", "with its cuts", "over cold", "to the end"]
    table("Calls to 1e-6 on 16 children", heading, map(branching_row, (None, mo.Disaggregated())))
