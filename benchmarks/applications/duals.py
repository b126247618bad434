"""The Lagrangian duals of public instances, by N1CV2 and by the volume algorithm."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import modulopt as mo
from benchmarks import public_duals
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare
from benchmarks.applications.volume import volume
from benchmarks.dual_problems import Dual
from benchmarks.timing import Array

BUDGET = 1000
PEER_BUDGET = 5000
PEER = "the volume algorithm"


def _solved(dual: Dual, gap: float) -> Comparison:
    least = dual.optimum()
    goal = least + gap * abs(least)
    traces = {OURS: Trace(), PEER: Trace()}
    lower = np.broadcast_to(-np.inf if dual.bounds is None else dual.bounds[0], dual.x0.shape)
    volume(traces[PEER].of(dual), dual.x0, lower, least, goal, PEER_BUDGET)
    answered: list[float] = []
    own_seconds = Trace()

    def timed(x: Array) -> Any:
        own_seconds.append(time.perf_counter() - answered[-1] if answered else 0.0)
        answer = dual(x)
        answered.append(time.perf_counter())
        return answer

    solver = mo.N1CV2(max_simulations=BUDGET)
    result = solver.minimize(traces[OURS].of(timed), dual.x0, bounds=dual.bounds)
    comparison = compare(traces, goal, result, lambda: result.f <= least + 1e-5 * abs(least))
    return comparison._replace(seconds=sum(own_seconds[: comparison.reached[OURS]]))


def network_design() -> Iterator[Comparison]:
    return (_solved(public_duals.canad(name), 1e-3) for name in public_duals.CANAD)


def assignment() -> Iterator[Comparison]:
    yield _solved(public_duals.assignment(), 1e-4)


def unit_commitment() -> Iterator[Comparison]:
    return (_solved(public_duals.unit_commitment(hours), 1e-4) for hours in (24, 48))
