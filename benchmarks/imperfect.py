"""The statuses and the simulations of M1QN3 and VA35 on imperfect simulators, starts and priors."""

from collections import Counter
from collections.abc import Callable
from statistics import median

import modulopt as mo
from benchmarks import imperfect_problems as problems
from benchmarks.timing import table

SEEDS = range(5000, 5060)  # the rules were chosen on seeds below 1000
KINDS: dict[str, Callable[[int], problems.Fit]] = {
    "noisy f, and a limit on g": problems.noisy_f,
    "an adjoint that is 1% off": problems.inexact_adjoint,
    "a trend in dates": problems.trend_in_dates,
    "units that span 7 to 12 decades": problems.mixed_units,
    "a cut-off filter as the prior": problems.filter_as_prior,
    "a start at the answer": problems.refit,
}


def row(make: Callable[[int], problems.Fit], solver: type[mo.Solver], seeds: range) -> list[object]:
    statuses = Counter[str]()
    simulations = []
    false = 0
    for seed in seeds:
        fit = make(seed)
        result = solver(**fit.parts).minimize(fit.fun, fit.x0, bounds=fit.bounds)
        accepts = result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
        false += accepts and not fit.is_solved_at(result.f)
        statuses[result.status.name] += 1
        simulations.append(result.simulations)
    ends = ", ".join(f"{count} `{name}`" for name, count in statuses.most_common())
    return [ends, false, f"{median(simulations):.0f}, {max(simulations)}"]


def report(seeds: range) -> None:
    heading = ["kind", "solver", "statuses", "false successes", "simulations: median, most"]
    rows = (
        [kind, solver.__name__, *row(make, solver, seeds)]
        for kind, make in KINDS.items()
        for solver in (mo.M1QN3, mo.VA35)
    )
    table(f"{len(seeds)} runs of each kind", heading, rows)


if __name__ == "__main__":
    report(SEEDS)
