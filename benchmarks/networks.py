"""N1CV2 on network design duals: its learnt metric, and the time of its subproblems."""

import time
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import modulopt as mo
from benchmarks import public_duals
from benchmarks.dual_problems import Dual
from benchmarks.network_design import dual_of, in_mixed_units, random_network
from benchmarks.nonsmooth_problems import HAS_DATA
from benchmarks.timing import Array, seconds, table
from modulopt.bundle.models import sums
from modulopt.bundle.qp.effort import Effort
from modulopt.solvers import n1cv2

SEEDS = range(3000, 3006)  # the rules were chosen on seeds below 10
SIZES = [(14, 80, 40), (20, 120, 60)]  # nodes, arcs and goods
BUDGET = 1500
DECADES = 4


class Race(NamedTuple):
    gaps: Array  # the least relative one, after each call
    seconds: float  # the solver's own

    def calls(self, gap: float) -> int:
        """To that gap, or else the budget."""
        return int(np.argmax(self.gaps <= gap)) + 1 if self.gaps[-1] <= gap else self.gaps.size


def race(dual: Dual, least: float, gap: float, budget: int = BUDGET, **settings: Any) -> Race:
    solver = mo.N1CV2(target=least + gap * abs(least), max_simulations=budget, **settings)
    run = solver.start(dual.x0)
    values = []
    own = 0.0
    while not run.done:
        answer: Any = dual.components(run.ask()) if solver.model else dual(run.ask())
        values.append(np.sum(answer[0]))
        began = time.perf_counter()
        run.tell(*answer)
        own += time.perf_counter() - began
    return Race((np.minimum.accumulate(values) - least) / abs(least), own)


def exact_race(*arguments: Any, **settings: Any) -> Race:
    """With every subproblem solved exactly, which no setting asks for."""
    with (
        mock.patch.object(n1cv2, "CAREFUL", Effort(least_advantage=0, duality_gap=0)),
        mock.patch.object(sums, "_LARGE_MASTER", np.inf),
    ):
        return race(*arguments, **settings)


def three_efforts(*arguments: Any, **settings: Any) -> list[Race]:
    cheap = race(*arguments, cheap_simulator=True, **settings)
    return [exact_race(*arguments, **settings), race(*arguments, **settings), cheap]


def metric_row(duals: list[tuple[Dual, float]], model: mo.Disaggregated | None) -> list[object]:
    calls = []
    for seed, (dual, least) in enumerate(duals):
        plain = race(dual, least, 1e-3, model=model, preconditioner=mo.ProximalMetric())
        learnt = race(dual, least, 1e-3, model=model)
        mixed = race(in_mixed_units(dual, seed, DECADES), least, 1e-3, model=model)
        calls.append([each.calls(1e-3) for each in (plain, learnt, mixed)])
    means = list(map(geometric_mean, zip(*calls, strict=True)))
    return [model or "aggregated", *(f"{mean:.0f} ({mean / means[0]:.2f})" for mean in means)]


def effort_rows(duals: list[tuple[Dual, float]]) -> Iterator[list[object]]:
    for model, budget in (None, BUDGET), (mo.Disaggregated(), 150):
        races = [three_efforts(dual, least, 1e-5, budget, model=model) for dual, least in duals]
        cells = []
        for column in zip(*races, strict=True):
            near, nearer = (geometric_mean(r.calls(gap) for r in column) for gap in (1e-3, 1e-5))
            own = seconds(geometric_mean(each.seconds for each in column))
            cells.append(f"{near:.0f}, {nearer:.0f}; {own}")
        yield [f"{len(duals)} random networks", model or "aggregated", *cells]


def public_rows() -> Iterator[list[object]]:
    for name, model, budget in ("c49", None, 1500), ("c37", mo.Disaggregated(), 40):
        dual = public_duals.canad(name)
        races = three_efforts(dual, dual.optimum(), 0.0, budget, model=model)
        cells = (f"gap {each.gaps[-1]:.0e}; {seconds(each.seconds)}" for each in races)
        yield [f"{name}, {budget} calls", model or "aggregated", *cells]


def report() -> None:
    made = [dual_of(random_network(seed, *size)) for size in SIZES for seed in SEEDS]
    duals = [(dual, dual.optimum()) for dual in made]
    heading = ["model", "ProximalMetric()", "N1CV2()", "N1CV2(), in mixed units"]
    table(
        f"Calls to 1e-3, on {len(duals)} random networks",
        heading,
        [metric_row(duals, model) for model in (None, mo.Disaggregated())],
    )
    heading = ["duals", "model", "exact", "default", "cheap_simulator"]
    rows = [*effort_rows(duals), *(public_rows() if HAS_DATA else [])]
    table("Calls to 1e-3 and to 1e-5; the solver's own time", heading, rows)


if __name__ == "__main__":
    report()
