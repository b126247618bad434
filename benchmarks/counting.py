"""The calls that solvers need until f − f_best ≤ 1e-7 (f(x0) − f_best), and their summary."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from benchmarks.timing import Array, Enough, Function, Method

BUDGET, ACCURACY, REFERENCE = 1000, 1e-7, "SciPy"
Counts = dict[str, int | None]  # by solver; None is a miss


def _lowest_values(method: Method, fun: Function, x0: Array) -> Array:
    values: list[float] = []

    def counted(x: Array) -> tuple[float, Array]:
        if len(values) == BUDGET:
            raise Enough
        f, g = fun(x)
        values.append(f if np.isfinite(f) else np.inf)
        return f, g

    with suppress(Enough), np.errstate(all="ignore"):
        method(counted, x0.copy())
    return np.minimum.accumulate(values)


def count(methods: Mapping[str, Method], fun: Function, x0: Array) -> Counts:
    """Run each method to its end. f_best is the lowest value that any of them reaches."""
    traces = {name: _lowest_values(method, fun, x0) for name, method in methods.items()}
    best = min(trace[-1] for trace in traces.values())
    target = best + ACCURACY * (traces[REFERENCE][0] - best)
    return {
        name: int((trace <= target).argmax()) + 1 if trace[-1] <= target else None
        for name, trace in traces.items()
    }


def score(problems: Sequence[Counts], name: str) -> str:
    """How many a solver solves, and its calls over SciPy's where both do, by geometric mean."""
    pairs = [(counts[name], counts[REFERENCE]) for counts in problems]
    ratio = geometric_mean(mine / theirs for mine, theirs in pairs if mine and theirs)
    return f"{sum(mine is not None for mine, _ in pairs)}, {ratio:.2f}"


def score_rows(sets: Mapping[str, Sequence[Counts]]) -> Iterator[list[object]]:
    for name in next(iter(sets.values()))[0]:
        yield [name, *(score(problems, name) for problems in sets.values())]


def draw_profiles(sets: Mapping[str, Sequence[Counts]], names: Sequence[str], path: Path) -> None:
    """Dolan and Moré's performance profiles, one panel for each set."""
    figure = Figure(figsize=(4.2 * len(sets), 3.6), layout="constrained")
    for ax, (title, problems) in zip(
        figure.subplots(1, len(sets), sharey=True), sets.items(), strict=True
    ):
        calls = np.array([[counts[name] or np.inf for name in names] for counts in problems])
        ratios = calls / np.minimum(calls.min(axis=1, keepdims=True), BUDGET)
        factors = np.geomspace(1, 8, 300)
        for name, own in zip(names, ratios.T, strict=True):
            ax.plot(factors, (own <= factors[:, None]).mean(axis=1), label=name)
        ax.set_xscale("log", base=2)
        ax.set_xticks([1, 2, 4, 8], list("1248"))
        ax.set(title=title, xlabel="calls over the best solver's", ylim=(0, 1))
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share of the problems solved")
    figure.axes[0].legend(loc="lower right")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
