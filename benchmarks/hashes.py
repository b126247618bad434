"""A hash of the trial points, the status and the message of each of some hundreds of small runs.

A change that is meant to move nothing must leave the output as it was:

    python -m benchmarks.hashes > before
    python -m benchmarks.hashes | diff before -

The hashes depend on the machine and its BLAS, so they are compared, and never recorded.
"""

import hashlib
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import modulopt as mo
from benchmarks.cutest import Problem
from benchmarks.forms import FORMS
from benchmarks.timing import Array, Function
from benchmarks.unit_problems import MAKERS

BUDGET = 300
SIZE = 6
CELLS = np.arange(SIZE)
PRIOR = np.exp(-abs(CELLS - CELLS[:, None]) / 3)
START = np.tile([-1.2, 1.0], SIZE // 2)
BOX = -1.5, np.linspace(0.3, 2, SIZE)


class Case(NamedTuple):
    name: str
    solver: mo.Solver
    fun: Callable[[Array], Any]
    x0: Array
    options: dict[str, Any]


def valleys(x: Array) -> tuple[float, Array]:
    """A chain of Rosenbrock's."""
    bend = x[1:] - x[:-1] ** 2
    g = np.append(2 * (x[:-1] - 1) - 400 * x[:-1] * bend, 0)
    g[1:] += 200 * bend
    return float(100 * bend @ bend + np.sum((x[:-1] - 1) ** 2)), g


def bowl(x: Array) -> tuple[float, Array]:
    pull = np.logspace(0, 2, SIZE) * (x - 1)
    return float(3 + pull @ (x - 1) / 2), pull


def kinked(x: Array) -> tuple[float, Array]:
    return float(abs(x - 1).sum()), np.sign(x - 1)


def unbounded(x: Array) -> tuple[float, Array]:
    return float(-x.sum()), -np.ones(SIZE)


def noisy(fun: Function, level: float) -> Function:
    rng = np.random.default_rng(0)
    return lambda x: (fun(x)[0] + level * rng.standard_normal(), fun(x)[1])


def biased(fun: Function, bias: float) -> Function:
    return lambda x: (fun(x)[0], fun(x)[1] + bias)


def walled(fun: Function) -> Function:
    return lambda x: fun(x) if x[0] < 0.5 else (np.inf, x)


def simulators(fun: Function) -> dict[str, Function]:
    """`fun`, and the ways in which a real one is imperfect."""
    return {
        "exact": fun,
        "noise of 1e-8": noisy(fun, 1e-8),
        "noise of 1e-4": noisy(fun, 1e-4),
        "biased": biased(fun, 0.3),
        "walled": walled(fun),
    }


SMOOTH_PARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "3 pairs": {"memory": mo.CoreMemory(3)},
    "narrow pairs": {"memory": mo.Float32Memory(mo.CoreMemory(4))},
    "float32": {"dtype": "float32"},
    "prior": {"preconditioner": mo.OperatorPreconditioner(PRIOR)},
    "inverse": {"preconditioner": mo.OperatorPreconditioner(PRIOR, inverse=np.linalg.inv(PRIOR))},
    "ensemble": {"preconditioner": mo.OperatorPreconditioner(PRIOR[:, :3] @ PRIOR[:3])},
    "metric": {"inner_product": mo.MatrixMetric(PRIOR)},
    "original": {"restart": False, "line_search": mo.Mlis3(), "stopping": mo.GradientReduction()},
    "forces": {"stopping": mo.GradientBelow(), "tolerance": 1e-3, "max_step": 0.5},
}
BUNDLE_PARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "4 cuts": {"bundle_size": 4},
    "short steps": {"max_step": 0.3},
    "declared noise": {"noise": 1e-3},
}


def smooth_cases() -> Iterator[Case]:
    for kind, fun, bounds in product((mo.M1QN3, mo.VA35), (valleys, bowl), (None, BOX)):
        title = f"{kind.__name__}, {fun.__name__}, {'bounded' if bounds else 'free'}"
        plain = kind(max_simulations=BUDGET)
        for name, parts in SMOOTH_PARTS.items():
            solver = kind(max_simulations=BUDGET, **parts)
            for flaw, simulator in simulators(fun).items():
                gradient = mo.with_gradient(simulator, solver.inner_product)
                yield Case(f"{title}, {name}, {flaw}", solver, gradient, START, {"bounds": bounds})
        lower, upper = bounds or (-np.inf, np.inf)
        problem = Problem(fun, START, np.full(SIZE, lower), np.full(SIZE, upper))
        for name, form in FORMS.items():
            written = form.of(problem)
            yield Case(f"{title}, {name}", plain, written.fun, written.x0, {"bounds": written[2:]})
        first = plain.minimize(fun, START, bounds=bounds)
        warm = {"bounds": bounds, "warm_start": first.inverse_hessian}
        yield Case(f"{title}, warm", plain, fun, -START, warm)
        yield Case(f"{title}, refit", plain, fun, first.x, {"bounds": bounds})
    for method, fun in product((mo.M1QN3, mo.VA35, mo.N1CV2), (kinked, unbounded)):
        name = f"{method.__name__}, {fun.__name__}"
        yield Case(name, method(max_simulations=BUDGET), fun, START, {})


def bundle_cases() -> Iterator[Case]:
    plain = mo.N1CV2(max_simulations=BUDGET)
    by_terms = mo.N1CV2(max_simulations=BUDGET, model=mo.Disaggregated())
    for (kind, make), seed, decades in product(MAKERS.items(), range(2), (0, 6)):
        problem = make(seed, decades)
        title = f"N1CV2, {kind}, seed {seed}, {decades} decades"
        options = {"bounds": problem.bounds}
        yield Case(title, plain, problem.fun, problem.x0, options)
        pool = plain.minimize(problem.fun, problem.x0, bounds=problem.bounds).cut_pool
        yield Case(f"{title}, warm", plain, problem.fun, problem.x0, options | {"warm_start": pool})
        if problem.terms:
            yield Case(f"{title}, by terms", by_terms, problem.terms, problem.x0, options)
    for fun, (name, parts), bounds in product((kinked, bowl), BUNDLE_PARTS.items(), (None, BOX)):
        solver = mo.N1CV2(max_simulations=BUDGET, **parts)
        title = f"N1CV2, {fun.__name__}, {name}, {'bounded' if bounds else 'free'}"
        for flaw, simulator in simulators(fun).items():
            yield Case(f"{title}, {flaw}", solver, simulator, START, {"bounds": bounds})


def fingerprint(case: Case) -> str:
    points = hashlib.sha256()

    def recorded(x: Array) -> Any:
        points.update(x.tobytes())
        return case.fun(x)

    try:
        result = case.solver.minimize(recorded, case.x0, **case.options)
    except ValueError as error:
        outcome = "ValueError"
        message = str(error)
    else:
        outcome = f"{result.status.name} after {result.simulations}"
        message = result.message
    words = hashlib.sha256(message.encode())
    return f"{points.hexdigest()[:12]} {words.hexdigest()[:8]} {case.name}: {outcome}"


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        for case in (*smooth_cases(), *bundle_cases()):
            print(fingerprint(case))
