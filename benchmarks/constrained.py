"""Constraints: simulations beside SLSQP and IPOPT, inversions, time, and N1CV2's calls."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import modulopt as mo
from benchmarks import cutest, polyhedral_problems
from benchmarks.bounded_problems import emissions
from benchmarks.constrained_peers import Constrained, ipopt, slsqp
from benchmarks.timing import Array, Enough, chain, gaps, seconds, table

BUDGET = 300
ACCURACY = 1e-6  # of 1 + |f|, and of the violation
MOST = 50  # unknowns, and rows
LOADERS: dict[str, Callable[[str], Any]] = {
    "l": cutest.load_with_rows,
    "n": cutest.load_with_curves,
}


def ours(problem: Constrained) -> mo.Result:
    rows: Any = mo.LinearConstraint(problem.rows, *problem.limits)
    if problem.curved is not None:
        rows = mo.NonlinearConstraint(problem.curved, *problem.limits)
    return mo.M1QN3().minimize(problem.fun, problem.x0, bounds=problem.bounds, constraints=rows)


METHODS: dict[str, Callable[[Constrained], Any]] = {"M1QN3": ours, "SLSQP": slsqp, "IPOPT": ipopt}


def _trace(method: Callable[[Constrained], Any], problem: Constrained) -> tuple[Array, Any]:
    """f at each distinct point, or infinity where that is not feasible; and the method's result."""
    seen: dict[bytes, tuple[float, Array]] = {}
    values: list[float] = []

    def fun(x: Array) -> tuple[float, Array]:
        if x.tobytes() not in seen:
            if len(values) == BUDGET:
                raise Enough
            f, _ = seen[x.tobytes()] = problem.fun(x)
            values.append(f if np.isfinite(f) and problem.violation(x) <= ACCURACY else np.inf)
        return seen[x.tobytes()]

    result = None
    with suppress(Enough), np.errstate(all="ignore"):
        result = method(problem._replace(fun=fun))
    return np.minimum.accumulate(values or [np.inf]), result


class Outcome(NamedTuple):
    calls: dict[str, int | None]
    status: str
    is_false_success: bool  # SLSQP, started at our x, lowers f by 1e-3 (1 + |f|)


def on_cutest(kind: str, name: str) -> Outcome:
    problem = Constrained(*LOADERS[kind](name))
    found = {key: _trace(method, problem) for key, method in METHODS.items()}
    best = min(trace[-1] for trace, _ in found.values())
    goal = best + ACCURACY * (1 + abs(best))
    calls = {
        key: int((trace <= goal).argmax()) + 1 if trace[-1] <= goal < np.inf else None
        for key, (trace, _) in found.items()
    }
    result = found["M1QN3"][1]
    if result is None or result.status not in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR):
        return Outcome(calls, result.status.name if result else "MAX_SIMULATIONS", False)
    polished = _trace(slsqp, problem._replace(x0=result.x))[0][-1]
    is_poor = polished < result.f - 1e-3 * (1 + abs(result.f))
    return Outcome(calls, result.status.name, is_poor or problem.violation(result.x) > ACCURACY)


def cutest_rows(kind: str, names: list[str]) -> Iterator[list[object]]:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(partial(on_cutest, kind), names))
    for name, outcome in zip(names, outcomes, strict=True):
        if outcome.is_false_success or not outcome.calls["M1QN3"] or outcome.status != "CONVERGED":
            print(name, *outcome)
    counts = [outcome.calls for outcome in outcomes]
    for key in METHODS:
        both = [(ours, theirs) for c in counts if (ours := c["M1QN3"]) and (theirs := c[key])]
        ratio = geometric_mean(ours / theirs for ours, theirs in both)
        yield [key, f"{sum(c[key] is not None for c in counts)} of {len(names)}", f"{ratio:.2f}"]
    yield ["false successes of M1QN3", sum(o.is_false_success for o in outcomes), ""]


def inversion_row(side: int, seed: int = 21) -> list[object]:
    """Simulations to 1e-6 of the decrease, and to the end, for nine tenths of the free total."""
    problem = emissions(side, seed)
    total = 0.9 * problem.optimum()[0].sum()
    mass = mo.LinearConstraint(np.ones(side * side), total, total)
    row: list[object] = [f"{side}²"]
    for inverse in None, problem.Q:
        history = mo.History()
        prior = mo.OperatorPreconditioner(problem.B, inverse=inverse)
        result = mo.M1QN3(preconditioner=prior, listeners=[history]).minimize(
            problem.fun, problem.x0, bounds=problem.bounds, constraints=mass
        )
        f, simulations = (history.columns()[key] for key in ("f", "simulations"))
        near = simulations[(f - result.f <= 1e-6 * (f[0] - result.f)).argmax()]
        row.append(f"{near:.0f}, {result.simulations} {result.status.name}")
    return row


def time_row(n: int) -> list[object]:
    """With 10 pairs, and a fifth of the variables or so at a bound."""
    fun, x0 = chain(n)
    solver = mo.M1QN3(tolerance=0, memory=mo.CoreMemory(10))
    lower = np.where(np.arange(n) % 5, -np.inf, x0)
    spent = []
    for rows in None, mo.LinearConstraint(np.ones(n), x0.sum(), x0.sum()):

        def method(fun: Any, x0: Array, rows: Any = rows) -> object:
            return solver.minimize(fun, x0, bounds=(lower, None), constraints=rows)

        spent.append(float(np.median(gaps(method, fun, x0, 20)[12:])))
    return [f"{n:.0e}", *map(seconds, spent), f"{spent[1] / spent[0]:.1f}"]


def bundle_rows() -> Iterator[list[object]]:
    problems: dict[str, Callable[[int], polyhedral_problems.Polyhedral]] = {
        "server location, 5 sites and 50 scenarios": polyhedral_problems.server_location,
        "games of 50 × 50": polyhedral_problems.game,
        "two stages, without complete recourse": polyhedral_problems.two_stage,
    }
    for title, make in problems.items():
        row: list[object] = [title]
        for model in None, mo.Disaggregated():
            made = [make(seed) for seed in range(100, 105)]
            results = [problem.solve(mo.N1CV2(model=model)) for problem in made]
            errors = (abs(r.f / p.minimum - 1) for r, p in zip(results, made, strict=True))
            solved = sum(r.success and e < 1e-6 for r, e in zip(results, errors, strict=True))
            row.append(f"{solved} of 5; {geometric_mean(r.simulations for r in results):.0f}")
        yield row


if __name__ == "__main__":
    heading = ["solver", "solved", "M1QN3's simulations over its"]
    table("CUTEst, linear", heading, cutest_rows("l", cutest.constrained("l", MOST)))
    table("CUTEst, nonlinear", heading, cutest_rows("n", cutest.constrained("n", MOST)[1::2]))
    heading = ["cells", "B alone", "B and its inverse"]
    table("Positivity and a total", heading, map(inversion_row, (16, 32, 64, 128)))
    table(
        "Time per iteration", ["n", "bounds", "and a row", "ratio"], map(time_row, (10**4, 10**6))
    )
    table("N1CV2: solved; calls", ["problems", "N1CV2()", "Disaggregated()"], bundle_rows())
