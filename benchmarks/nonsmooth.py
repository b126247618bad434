"""N1CV2's oracle calls beside other codes', and its time per call.

nonsmooth_baselines.csv gives the calls until f − f* ≤ tol (1 + |f*|) of MPBNGC 3.1, libnano's RQB,
Scilab's n1fc1 and LMBM, untuned, with 100 cuts, at most 5000 calls and 20 s.
An empty cell is a miss.
"""

import csv
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import modulopt as mo
from benchmarks.nonsmooth_problems import HAS_DATA, PROBLEMS, chained_lq
from benchmarks.timing import Array, Function, gaps, seconds, table

PEERS = "mpbngc", "libnano-rqb", "n1fc1-df1", "lmbm"


def solve(
    fun: Function, x0: Array, target: float, **options: Any
) -> tuple[int | None, float, float]:
    """The calls to reach `target`, and the solver's and the oracle's seconds per call."""
    inside = 0.0

    def timed(x: Array) -> tuple[float, Array]:
        nonlocal inside
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            answer = fun(x)
        inside += time.perf_counter() - began
        return answer

    began = time.perf_counter()
    result = mo.N1CV2(target=target, max_simulations=5000).minimize(timed, x0, **options)
    outside, calls = time.perf_counter() - began - inside, result.simulations
    return calls if result.f <= target else None, outside / calls, inside / calls


def call_rows() -> Iterator[list[object]]:
    with open(Path(__file__).with_name("nonsmooth_baselines.csv")) as file:
        known = {(row["problem"], row["solver"]): row["calls_1e-6"] for row in csv.DictReader(file)}
    ratios: dict[str, list[float]] = {peer: [] for peer in PEERS}
    for name, (fun, x0, optimum) in PROBLEMS.items():
        calls, own, oracle = solve(fun, x0, optimum + 1e-6 * (1 + abs(optimum)))
        for peer in PEERS:
            if known[name, peer]:
                ratios[peer].append((calls or 5000) / int(known[name, peer]))
        theirs = [known[name, peer] or "miss" for peer in PEERS]
        yield [name, x0.size, calls or "miss", *theirs, seconds(own), seconds(oracle)]
    means = [f"{geometric_mean(ratios[peer]):.2f}" for peer in PEERS]
    yield ["ours over theirs, where they solve", "", "", *means, "", ""]


def growth_row(n: int) -> list[object]:
    solver = mo.N1CV2(tolerance=0)
    spent = gaps(solver.minimize, chained_lq, np.full(n, -0.5), 130)[100:].mean()
    return [f"{n:.0e}", seconds(spent), f"{spent / n * 1e9:.0f} ns"]


if __name__ == "__main__":
    if not HAS_DATA:
        print("MODULOPT_DATA does not name the public data, so six problems are left out.")
    heading = ["problem", "n", "N1CV2", *PEERS, "solver per call", "oracle per call"]
    table("Oracle calls to 1e-6", heading, call_rows())
    heading = ["n", "per call", "per call and unknown"]
    table("Solver time on ChainedLQ, full bundle", heading, map(growth_row, (10**4, 10**5, 10**6)))
