"""CUTEst problems, as S2MPJ (S. Gratton and Ph. Toint) in the optiprofiler package has them."""

import csv
import importlib
import importlib.util
import json
import sys
import time
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import Array, Function

_LIST = Path(__file__).with_name("cutest_problems.json")


class Problem(NamedTuple):
    fun: Function
    x0: Array
    lower: Array
    upper: Array


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise SystemExit('this benchmark needs optiprofiler: pip install ".[bench]"')
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def _instance(name: str) -> Any:
    if (source := str(_folder() / "src")) not in sys.path:
        sys.path.append(source)
    return getattr(importlib.import_module(f"python_problems.{name}"), name)()


def load(name: str) -> Problem:
    """A problem at its default size."""
    problem = _instance(name)

    def fun(x: Array) -> tuple[float, Array]:
        try:
            with np.errstate(all="ignore"):
                f, g = problem.fgx(x.reshape(-1, 1))
        except (OverflowError, ZeroDivisionError):
            return np.nan, np.full(x.size, np.nan)
        return float(np.asarray(f).item()), np.asarray(g, float).ravel()

    lower, upper = (np.asarray(v, float).ravel() for v in (problem.xlower, problem.xupper))
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
    return Problem(fun, np.clip(np.asarray(problem.x0, float).ravel(), lower, upper), lower, upper)


def load_with_rows(name: str) -> tuple[Function, Array, Any, Array, Any]:
    """A linearly constrained one: f, x0, the bounds, the rows and their limits."""
    fun, x0, lower, upper = load(name)
    problem = _instance(name)
    at_zero, rows = problem.cJx(np.zeros((x0.size, 1)))
    limits = (np.asarray(side, float).ravel() for side in (problem.clower, problem.cupper))
    finite = (np.where(abs(side) < 1e20, side, np.copysign(np.inf, side)) for side in limits)
    return fun, x0, (lower, upper), rows.toarray(), tuple(side - at_zero.ravel() for side in finite)


def load_with_curves(name: str) -> tuple[Function, Array, Any, Array, Any, Any]:
    """The same for any constraints, with the function of their values and Jacobian."""
    fun, x0, lower, upper = load(name)
    problem = _instance(name)
    limits = (np.asarray(side, float).ravel() for side in (problem.clower, problem.cupper))
    finite = (np.where(abs(side) < 1e20, side, np.copysign(np.inf, side)) for side in limits)

    @lru_cache(2)
    def at(point: bytes) -> tuple[Array, Array]:
        values, jacobian = problem.cJx(np.frombuffer(point)[:, None].copy())
        return np.asarray(values, float).ravel(), jacobian.toarray()

    return fun, x0, (lower, upper), np.zeros((0, x0.size)), tuple(finite), lambda x: at(x.tobytes())


def constrained(kind: str, most: int) -> list[str]:
    """The linear ("l") or nonlinear ("n") ones with an objective, and so many unknowns and rows."""
    with open(_folder() / "probinfo_python.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == kind]
    small = (row for row in rows if max(int(row["dim"]), int(row["mcon"])) <= most)
    return [row["problem_name"] for row in small if row["isfeasibility"] != "1"]


def listed(kind: str) -> list[str]:
    """What `cheap` gave, kept in a file so that the set does not depend on the machine."""
    return list(json.loads(_LIST.read_text())[kind].split())


def cheap(kind: str, limit: float = 4e-3) -> list[str]:
    """The unconstrained ("u") or bounded ("b") problems under `limit` s a call, cheapest first."""
    with open(_folder() / "probinfo_python.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == kind]
    costs = {}
    for row in rows:
        name = row["problem_name"]
        if (
            name.startswith(("DMN", "DIAMON"))
            or row["isfeasibility"] == "1"
            or int(row["dim"]) > 500
        ):
            continue
        fun, x0, _, _ = load(name)
        spent = [np.inf]
        while len(spent) < 4 and (len(spent) == 1 or min(spent) < 3 * limit):
            began = time.perf_counter()
            fun(x0)
            spent.append(time.perf_counter() - began)
        if min(spent) < limit:
            costs[name] = min(spent)
    return sorted(costs, key=costs.__getitem__)


if __name__ == "__main__":
    _LIST.write_text(json.dumps({kind: " ".join(cheap(kind)) for kind in "ub"}, indent=1) + "\n")
