"""Bounds with a prior or a metric: simulations to 1e-8 of the decrease, and products with B."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize
from scipy.fft import dctn, idctn

import modulopt as mo
from benchmarks.bounded_problems import Inversion, emissions, friction, heating, profile, velocity
from benchmarks.timing import Array, Enough, Function, table

BUDGET = 2000
MESHES: dict[Callable[..., Inversion], tuple[int, ...]] = {
    profile: (64, 256, 1024),
    emissions: (16, 32, 64),
    friction: (16, 64, 128),
    velocity: (16, 64, 256),
    heating: (100, 1000),
}


def simulations(problem: Inversion, least: float, run: Callable[[Function], object]) -> int:
    """How many `run` needs, or one more than the budget."""
    goal, values = least + 1e-8 * (problem.fun(problem.x0)[0] - least), list[float]()

    def watched(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        values.append(f)
        if f <= goal or len(values) == BUDGET:
            raise Enough
        return f, g

    with suppress(Enough):
        run(watched)
    return len(values) if values[-1] <= goal else BUDGET + 1


def by(solver: Any, problem: Inversion, **start: Any) -> Callable[[Function], object]:
    start = {"x0": problem.x0, "bounds": problem.bounds} | start
    return lambda fun: solver.minimize(mo.with_gradient(fun, solver.inner_product), **start)


def with_prior(problem: Inversion, least: float, inverse: Any, kind: Any = mo.M1QN3) -> str:
    products = 0

    def prior(v: Array) -> Array:
        nonlocal products
        products += 1
        return np.asarray(problem.B(v))

    solver = kind(preconditioner=mo.OperatorPreconditioner(prior, inverse=inverse))
    count = simulations(problem, least, by(solver, problem))
    return f"{count}, {products / count:.0f}"


def row(name: str, problem: Inversion) -> list[object]:
    least, bounds = problem.optimum()[1], optimize.Bounds(*problem.bounds)
    options = {"maxcor": 100, "ftol": 0, "gtol": 0}

    def scipy(fun: Function) -> object:
        return optimize.minimize(fun, problem.x0, jac=True, bounds=bounds, options=options)

    counts = (
        simulations(problem, least, run) for run in (scipy, by(mo.M1QN3(tolerance=0), problem))
    )
    return [
        name,
        *(count if count <= BUDGET else f"over {BUDGET}" for count in counts),
        with_prior(problem, least, None),
        with_prior(problem, least, problem.Q),
        simulations(
            problem, least, by(mo.M1QN3(inner_product=mo.MatrixMetric(problem.Q)), problem)
        ),
        with_prior(problem, least, problem.Q, mo.VA35),
    ]


def refined(v: Array) -> Array:
    """A field on twice as many cells to a side, by its cosine series."""
    k = round(v.size**0.5)
    series = dctn(v.reshape(k, k), norm="ortho")
    return np.asarray(2 * idctn(series, s=(2 * k, 2 * k), norm="ortho").ravel())


def from_coarse_mesh(make: Callable[[int], Inversion]) -> list[object]:
    coarse, fine = make(32), make(64)
    first, solver = (
        mo.M1QN3(preconditioner=mo.OperatorPreconditioner(p.B, inverse=p.Q)) for p in (coarse, fine)
    )
    found, least = first.minimize(coarse.fun, coarse.x0, bounds=coarse.bounds), fine.optimum()[1]
    assert found.inverse_hessian is not None
    pairs = found.inverse_hessian.mapped(refined, lambda y: fine.Q @ refined(coarse.B(y)))
    x0 = refined(found.x)
    starts: list[dict[str, Any]] = [{}, {"x0": x0}, {"x0": x0, "warm_start": pairs}]
    return [make.__name__, *(simulations(fine, least, by(solver, fine, **s)) for s in starts)]


def unbounded_rows() -> Iterator[list[object]]:
    for make, size in (profile, 256), (emissions, 64), (friction, 64), (velocity, 64):
        problem = make(size)
        prior = mo.OperatorPreconditioner(problem.B)
        tight = mo.M1QN3(preconditioner=prior, tolerance=1e-11)
        least = tight.minimize(problem.fun, problem.x0).f
        solvers = mo.M1QN3(preconditioner=prior), mo.VA35(preconditioner=prior)
        counts = (simulations(problem, least, by(s, problem, bounds=None)) for s in solvers)
        yield [f"{make.__name__} {size}", *counts]


if __name__ == "__main__":
    heading = ["problem", "SciPy", "diagonal", "B", "B and B⁻¹", "metric", "VA35, B and B⁻¹"]
    rows = (row(f"{m.__name__} {k}", m(k)) for m, sizes in MESHES.items() for k in sizes)
    table("Simulations, and products with B for each", heading, rows)
    others = (profile, 256), (emissions, 32), (friction, 32), (velocity, 32)
    rows = (row(f"{m.__name__} {k}, seed {s}", m(k, s)) for m, k in others for s in (11, 12))
    table("Other data", heading, rows)
    table("Without bounds", ["problem", "M1QN3", "VA35"], unbounded_rows())
    heading = ["on 64², after 32²", "cold", "x", "x and pairs"]
    table("From a coarse mesh", heading, map(from_coarse_mesh, (emissions, friction, velocity)))
