"""Bounds: simulations and time beside SciPy's L-BFGS-B, and N1CV2 on duals with u ≥ 0."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.sparse

import modulopt as mo
from benchmarks import cutest
from benchmarks.counting import Counts, count, score_rows
from benchmarks.nonsmooth import solve
from benchmarks.nonsmooth_problems import HAS_DATA, PROBLEMS, set_cover
from benchmarks.peers import lbfgsb, ours
from benchmarks.timing import Array, chain, seconds, side_by_side, table


def least_squares(seed: int) -> cutest.Problem:
    """A sparse fit in 100 to 10⁴ unknowns, whose columns span up to two decades of scale."""
    rng, n = np.random.default_rng(seed), 10 ** (2 + seed % 3)
    where = np.arange(20 * n) // 10, rng.integers(n, size=20 * n)
    scales = np.logspace(0, seed // 3 % 3, n)
    a = scipy.sparse.csr_array((rng.standard_normal(20 * n) * scales[where[1]], where))
    b = a @ rng.standard_normal(n) + rng.standard_normal(2 * n)

    def fun(x: Array) -> tuple[float, Array]:
        r = a @ x - b
        return float(r @ r) / 2, r @ a

    lower, upper = (0.0, np.inf) if seed % 2 else (-1.5, 1.5)
    return cutest.Problem(fun, np.zeros(n), np.full(n, lower), np.full(n, upper))


def _count(which: str | int) -> Counts:
    fun, x0, *box = cutest.load(which) if isinstance(which, str) else least_squares(which)
    methods = {"M1QN3": ours(tuple(box)), "VA35": ours(tuple(box), mo.VA35), "SciPy": lbfgsb(box)}
    return count(methods, fun, x0)


def time_row(upper: float) -> list[object]:
    fun, x0 = chain(10**6)
    # Neither side is uniform, which would spare M1QN3 some passes.
    box = np.linspace(-0.6, -0.4, x0.size), np.where(np.arange(x0.size) % 3, np.inf, upper)
    mine, theirs = side_by_side([ours(box), lbfgsb(box)], fun, x0)
    held = mo.M1QN3(max_simulations=25).minimize(fun, x0, bounds=box).x == box[1]
    return [f"{held.mean():.0%}", seconds(mine), seconds(theirs), f"{mine / theirs:.2f}"]


def dual_rows() -> Iterator[list[object]]:
    for name in ("scp41", "scpa1") if HAS_DATA else ():
        optimum, problem = PROBLEMS[f"SCP-{name}"][2], set_cover(name, signed=False)
        targets = (optimum + gap * abs(optimum) for gap in (1e-4, 1e-5, 1e-6))
        yield [
            name,
            *(solve(*problem, target, bounds=(0, None))[0] or "miss" for target in targets),
        ]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(_count, cutest.listed("b"))), list(pool.map(_count, range(18)))
    sets = {f"CUTEst ({len(found[0])})": found[0], f"least squares ({len(found[1])})": found[1]}
    table("Solved, calls over SciPy's", ["solver", *sets], score_rows(sets))
    heading = ["at a bound", "M1QN3", "SciPy", "ratio"]
    table("Time per iteration at n = 1e6", heading, map(time_row, (9.0, 0.1)))
    table(
        "N1CV2 with u ≥ 0: calls to the LP value",
        ["dual", "to 1e-4", "to 1e-5", "to 1e-6"],
        dual_rows(),
    )
