"""Whether N1CV2's statuses are true in mixed units: default settings, and minima from HiGHS."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import geometric_mean
from typing import NamedTuple

import modulopt as mo
from benchmarks.timing import table
from benchmarks.unit_problems import MAKERS

BUDGET, DECADES = 1500, (2, 4, 6, 8)
SEEDS = range(2000, 2015)  # the constants were chosen on seeds below 1100
SUMS = "duals, by Disaggregated()"


class Outcome(NamedTuple):
    status: str
    error: float  # relative
    calls: int

    @property
    def claims_minimum(self) -> bool:
        return self.status in ("CONVERGED", "ROUNDING_FLOOR")

    @property
    def is_solved(self) -> bool:
        return self.status == "CONVERGED" and self.error <= 1e-5


def solve(kind: str, seed: int, decades: float) -> Outcome:
    problem = MAKERS["duals of inequalities" if kind == SUMS else kind](seed, decades)
    solver = mo.N1CV2(max_simulations=BUDGET, model=mo.Disaggregated() if kind == SUMS else None)
    fun = problem.terms if kind == SUMS and problem.terms else problem.fun
    result = solver.minimize(fun, problem.x0, bounds=problem.bounds)
    error = (result.f - problem.minimum) / (abs(problem.minimum) or 1.0)
    return Outcome(result.status.name, error, result.simulations)


def tally(pairs: Sequence[tuple[Outcome, Outcome]]) -> list[object]:
    """Each pair is a problem in mixed units, and the same in one unit."""
    mixed = [outcome for outcome, _ in pairs]
    false = (sum(o.claims_minimum and o.error > limit for o in mixed) for limit in (1e-5, 1e-4))
    ratios = [outcome.calls / alike.calls for outcome, alike in pairs]
    calls = f"{geometric_mean(alike.calls for _, alike in pairs):.0f}"
    spread = f"{geometric_mean(ratios):.2f}, {max(ratios):.1f}"
    return [len(pairs), sum(outcome.is_solved for outcome in mixed), *false, calls, spread]


def report(seeds: Sequence[int]) -> dict[tuple[str, int, int], Outcome]:
    kinds = [*MAKERS, SUMS]
    cases = list(product(kinds, seeds, (0, *DECADES)))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(solve, *zip(*cases, strict=True)), strict=True))
    pairs = {
        kind: [(found[kind, s, span], found[kind, s, 0]) for s, span in product(seeds, DECADES)]
        for kind in kinds
    }
    pairs["all"] = [pair for some in pairs.values() for pair in some]
    heading = ["problems", "runs", "solved", "1e-5 off", "1e-4 off", "calls in one unit"]
    rows = ([kind, *tally(some)] for kind, some in pairs.items())
    table("N1CV2 in mixed units", [*heading, "calls over those: mean, worst"], rows)
    return found


if __name__ == "__main__":
    report(SEEDS)
