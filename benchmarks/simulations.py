"""Simulations to a solution beside the peers: on CUTEst, on large problems and on the examples."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import modulopt as mo
from benchmarks import cutest, large_problems
from benchmarks.counting import Counts, count, draw_profiles, score, score_rows
from benchmarks.peers import lbfgsb, liblbfgs, luksan, ours
from benchmarks.timing import PAIRS, Array, Function, Method, table
from examples import conductivity_inversion, digits_classifier, lorenz96_4dvar

METHODS: dict[str, Method] = {
    "M1QN3": mo.M1QN3(tolerance=0).minimize,
    "M1QN3, 10 pairs": ours(),
    "M1QN3, Mlis3()": ours(line_search=mo.Mlis3()),
    "M1QN3, Float32Memory": ours(memory=mo.Float32Memory(mo.CoreMemory(PAIRS))),
    "VA35": ours(kind=mo.VA35),
    "SciPy": lbfgsb(),
    "NLopt": luksan,
    "PyLBFGS": liblbfgs,
}
PROFILED = "M1QN3", "M1QN3, 10 pairs", "SciPy", "NLopt", "PyLBFGS"


def large() -> dict[str, large_problems.Problem]:
    return {make.__name__: make() for make in large_problems.MAKERS}


def examples() -> dict[str, large_problems.Problem]:
    """In the variables in which each example's metric is the Euclidean one, as SciPy needs."""
    experiment, inversion = lorenz96_4dvar.TwinExperiment(40), conductivity_inversion.Inversion(32)
    loss = digits_classifier.loss_on(*digits_classifier.data(1797))

    def flat_loss(x: Array) -> tuple[float, Array]:
        f, g = loss(x.reshape(65, 10))
        return f, g.ravel()

    return {
        "4D-Var": _whitened(experiment.cost, experiment.background, experiment.precision),
        "inversion": _whitened(inversion.cost, np.zeros(inversion.size), inversion.h1),
        "digits": (flat_loss, np.zeros(650)),
    }


def _whitened(fun: Function, x0: Array, matrix: object) -> large_problems.Problem:
    metric = mo.MatrixMetric(matrix)
    basis = metric.basis()
    assert basis is not None

    def whitened(z: Array) -> tuple[float, Array]:
        f, derivative = fun(basis.ctcab(z))
        return f, basis.ctonb(metric.gradient(derivative))

    return whitened, basis.ctonb(x0)


def _on_cutest(name: str) -> Counts:
    return count(METHODS, *cutest.load(name)[:2])


def cutest_sets() -> dict[str, list[Counts]]:
    names = cutest.listed("u")
    with ProcessPoolExecutor() as pool:
        counts = dict(zip(names, pool.map(_on_cutest, names), strict=True))
    sets = {
        "all": names,
        "A to H": [name for name in names if name < "I"],
        "I to Z": [name for name in names if name >= "I"],
        "the cheapest": names[:125],
    }
    return {
        f"{title} ({len(some)})": [counts[name] for name in some] for title, some in sets.items()
    }


def call_rows(problems: dict[str, large_problems.Problem]) -> Iterator[list[object]]:
    counts = []
    for name, problem in problems.items():
        counts.append(count(METHODS, *problem))
        yield [name, *(calls or "miss" for calls in counts[-1].values())]
    yield ["solved, calls over SciPy's", *(score(counts, name) for name in METHODS)]


if __name__ == "__main__":
    sets = cutest_sets()
    table("CUTEst: solved, calls over SciPy's", ["solver", *sets], score_rows(sets))
    draw_profiles(dict(list(sets.items())[1:3]), PROFILED, Path("docs/profiles.png"))
    table("Calls at n = 1e4", ["problem", *METHODS], call_rows(large()))
    table("Calls on the examples", ["example", *METHODS], call_rows(examples()))
