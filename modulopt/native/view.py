"""What modulopt_get and modulopt_get_array tell of a run. None of it is collective."""

from collections.abc import Callable
from typing import Any

import numpy as np

import modulopt as mo
from modulopt._arrays import Vector

# By their numbers in modulopt.h and modulopt.f90, which never change.
STATUSES = (
    "RUNNING", "CONVERGED", "TARGET_REACHED", "STOPPED", "MAX_ITERATIONS", "MAX_SIMULATIONS",
    "MAX_SECONDS", "ROUNDING_FLOOR", "X_RESOLUTION", "WRONG_GRADIENT", "LINE_SEARCH_FAILED",
    "UNBOUNDED", "SIMULATION_FAILED", "BAD_START", "NO_DESCENT", "BAD_DIAGONAL", "NOT_CONVEX",
    "SUBPROBLEM_FAILED", "INFEASIBLE",
)  # fmt: skip


def _bundle(run: mo.Run) -> mo.BundleResult:
    if not isinstance(best := run.best(), mo.BundleResult):
        raise ValueError("only a run of N1CV2 has a certificate, a bundle and weights")
    return best


SCALARS: dict[str, Callable[[mo.Run], float]] = {
    "iterations": lambda run: run.iterations,
    "simulations": lambda run: run.simulations,
    "f": lambda run: run.result.f if run.done else run.f,
    "criterion": lambda run: run.result.criterion if run.done else run.criterion,
    "status": lambda run: STATUSES.index(run.result.status.name) if run.done else 0,
    "accepted": lambda run: run.accepted,
    "violation": lambda run: run.best().violation,
    "error": lambda run: _bundle(run).error,
    "cuts": lambda run: _bundle(run).cuts,
}
ARRAYS: dict[str, Callable[[mo.Run], Vector]] = {
    "multipliers": lambda run: np.hstack([[], *run.best().multipliers]),
    "aggregate": lambda run: np.ravel(_bundle(run).aggregate),
    "weights": lambda run: _bundle(run).weights,
}


def looked_up(known: dict[str, Callable[[mo.Run], Any]], name: str, run: mo.Run) -> Any:
    if name not in known:
        raise ValueError(f"the name must be one of {', '.join(known)}; not {name!r}")
    return known[name](run)
