"""Whether the statuses are true: default settings on CUTEst, from several starts, in three units.

A point is far off if SciPy's L-BFGS-B, started there with its tests off, lowers f by more than
1e-3 (1 + |f|) in the original units. A success there is false, and a failure there is true.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import scipy.optimize

import modulopt as mo
from benchmarks import cutest
from benchmarks.timing import Array, Enough, Function, table

BUDGET, UNITS = 1000, (1.0, 1e-9, 1e9)
SEEDS = 11, 12, 13  # of starts on which nothing was tuned


class Start(NamedTuple):
    factor: float = 1.0
    seed: int | None = None

    def near(self, x0: Array) -> Array:
        if self.seed is None:
            return self.factor * x0
        relative, absolute = np.random.default_rng(self.seed).standard_normal((2, x0.size))
        return np.asarray(x0 * (1 + relative) + absolute)


class Claim(NamedTuple):
    x: Array
    success: bool
    accept: bool  # a failure whose message advises to accept x
    simulations: int


def _ours(solver: mo.Solver) -> Callable[[Function, Array], Claim]:
    def claim(fun: Function, x0: Array) -> Claim:
        result = solver.minimize(fun, x0)
        return Claim(result.x, result.success, "Accept" in result.message, result.simulations)

    return claim


def _scipy(fun: Function, x0: Array) -> Claim:
    answer = scipy.optimize.minimize(
        fun, x0, jac=True, method="L-BFGS-B", options={"maxfun": BUDGET}
    )
    return Claim(answer.x, answer.success, False, answer.nfev)


SOLVERS = {
    "M1QN3": _ours(mo.M1QN3(max_simulations=BUDGET)),
    "VA35": _ours(mo.VA35(max_simulations=BUDGET)),
    "M1QN3, unguarded": _ours(mo.M1QN3(max_simulations=BUDGET, stopping=mo.GradientReduction())),
    "SciPy": _scipy,
}


def is_far_off(fun: Function, x: Array) -> bool:
    f, calls = fun(x)[0], 0
    goal, far = f - 1e-3 * (1 + abs(f)), not np.isfinite(f)

    def watched(x: Array) -> tuple[float, Array]:
        nonlocal calls, far
        value, g = fun(x)
        calls, far = calls + 1, far or value < goal
        if far or calls == BUDGET:
            raise Enough
        return value, g

    with suppress(Enough):
        options = {"ftol": 0, "gtol": 0}
        scipy.optimize.minimize(watched, x, jac=True, method="L-BFGS-B", options=options)
    return bool(far)


def judge(
    name: str, start: Start, rows: list[tuple[str, float]]
) -> list[tuple[Claim, bool]] | None:
    """Each row's claim, and whether it is far off. None if this start is no new, finite one."""
    fun, x0, *_ = cutest.load(name)
    x0, found = start.near(x0), []
    with np.errstate(all="ignore"):
        if (start.factor > 1 and not x0.any()) or not np.isfinite(np.append(*fun(x0))).all():
            return None
        for solver, unit in rows:

            def scaled(x: Array, unit: float = unit) -> tuple[float, Array]:
                f, g = fun(x)
                return unit * f, unit * g

            claim = SOLVERS[solver](scaled, x0)
            found.append((claim, is_far_off(fun, claim.x)))
    return found


def tally(outcomes: list[tuple[Claim, bool]]) -> list[object]:
    kinds = [(True, False), (True, True), (False, True), (False, False)]
    counts = [sum((claim.success, far) == kind for claim, far in outcomes) for kind in kinds]
    costs = [claim.simulations for claim, far in outcomes if claim.success and not far]
    misled = sum(claim.accept and far for claim, far in outcomes)
    share = f"{counts[0]} ({counts[0] / len(outcomes):.0%})"
    return [share, *counts[1:], misled, f"{geometric_mean(costs):.0f}" if costs else ""]


def report(title: str, starts: list[Start], rows: list[tuple[str, float]]) -> None:
    cases = zip(*product(cutest.listed("u"), starts, [rows]), strict=True)
    with ProcessPoolExecutor() as pool:
        runs = [run for run in pool.map(judge, *cases) if run]
    heading = ["solver", "f times", "true successes", "false successes", "true failures"]
    heading += ["false failures", "bad advice", "simulations of a true success"]
    lines = (
        [name, f"{unit:g}", *tally([run[k] for run in runs])] for k, (name, unit) in enumerate(rows)
    )
    table(f"{title}: {len(runs)} runs", heading, lines)


if __name__ == "__main__":
    solvers = sys.argv[1:] or list(SOLVERS)
    report("From x0 and 10 x0", [Start(), Start(10)], list(product(solvers, UNITS)))
    report("From random starts", [Start(seed=k) for k in SEEDS], list(product(solvers, [1.0])))
