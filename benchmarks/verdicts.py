"""Whether the statuses of M1QN3 and VA35 are true: default settings on CUTEst, in several forms.

A point is far off if SciPy's L-BFGS-B, started there on the plain form with its tests off, lowers f
by more than 1e-3 (1 + |f|). There a success is false, and so is a ROUNDING_FLOOR.
"""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import scipy.optimize

import modulopt as mo
from benchmarks import cutest
from benchmarks.cutest import Problem
from benchmarks.forms import FORMS
from benchmarks.timing import Array, Enough, table

BUDGET = 1000
TUNED = 100  # the cheapest unconstrained problems, on which the constants were chosen
KINDS = "true successes", "true floors", "false successes", "true failures", "false failures"
SPENT = "of which out of budget"


class Claim(NamedTuple):
    x: Array
    status: str
    simulations: int


class Outcome(NamedTuple):
    status: str
    far_off: bool
    simulations: int

    @property
    def kind(self) -> str:
        if self.status not in ("CONVERGED", "ROUNDING_FLOOR"):
            return "true failures" if self.far_off else "false failures"
        if self.far_off:
            return "false successes"
        return "true successes" if self.status == "CONVERGED" else "true floors"


def _ours(solver: mo.Solver) -> Callable[[Problem], Claim]:
    def claim(problem: Problem) -> Claim:
        result = solver.minimize(problem.fun, problem.x0, bounds=problem[2:])
        return Claim(result.x, result.status.name, result.simulations)

    return claim


def _scipy(problem: Problem, **options: float) -> Claim:
    fun, x0, lower, upper = problem
    settings = {"bounds": scipy.optimize.Bounds(lower, upper), "options": {"maxfun": BUDGET}}
    settings["options"] |= options
    answer = scipy.optimize.minimize(fun, x0, jac=True, method="L-BFGS-B", **settings)
    return Claim(answer.x, "CONVERGED" if answer.success else "FAILED", answer.nfev)


SOLVERS = {
    "M1QN3": _ours(mo.M1QN3(max_simulations=BUDGET)),
    "VA35": _ours(mo.VA35(max_simulations=BUDGET)),
    "SciPy": _scipy,
}


def is_far_off(problem: Problem, x: Array) -> bool:
    f, calls = problem.fun(x)[0], 0
    goal, far = f - 1e-3 * (1 + abs(f)), not np.isfinite(f)

    def watched(x: Array) -> tuple[float, Array]:
        nonlocal calls, far
        value, g = problem.fun(x)
        calls, far = calls + 1, far or value < goal
        if far or calls == BUDGET:
            raise Enough
        return value, g

    with suppress(Enough):
        _scipy(problem._replace(fun=watched, x0=x), ftol=0, gtol=0)
    return bool(far)


def judge(name: str, rows: Sequence[tuple[str, str]]) -> list[Outcome]:
    """The outcome of each solver and form on one problem."""
    problem, outcomes = cutest.load(name), []
    with np.errstate(all="ignore"):
        for solver, form in rows:
            x, status, simulations = SOLVERS[solver](FORMS[form].of(problem))
            far_off = is_far_off(problem, FORMS[form].original(x))
            outcomes.append(Outcome(status, far_off, simulations))
    return outcomes


def tally(outcomes: Sequence[Outcome]) -> list[object]:
    counts = Counter(outcome.kind for outcome in outcomes)
    costs = [outcome.simulations for outcome in outcomes if outcome.kind == KINDS[0]]
    spent = sum(o.kind == KINDS[-1] and o.simulations >= BUDGET for o in outcomes)
    return [
        *(counts[kind] for kind in KINDS),
        spent,
        f"{geometric_mean(costs):.0f}" if costs else "",
    ]


def report(title: str, names: list[str], solvers: Sequence[str]) -> None:
    rows = list(product(solvers, FORMS))
    with ProcessPoolExecutor() as pool:
        runs = pool.map(judge, names, [rows] * len(names))
        outcomes = dict(zip(rows, zip(*runs, strict=True), strict=True))
    lines = []
    for solver in solvers:
        lines += [[solver, form, *tally(outcomes[solver, form])] for form in FORMS]
        every = [outcome for form in FORMS for outcome in outcomes[solver, form]]
        lines.append([solver, "all", *tally(every)])
    heading = ["solver", "form", *KINDS, SPENT, "simulations of a true success"]
    table(f"{title}: {len(names)} problems", heading, lines)


if __name__ == "__main__":
    solvers, free = sys.argv[1:] or list(SOLVERS), cutest.listed("u")
    report("Not tuned on", free[TUNED:] + cutest.listed("b"), solvers)
    report("Tuned on", free[:TUNED], solvers)
