"""Time inside a solver, apart from its simulator, and the table in which figures are printed."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], tuple[float, Array]]
Method = Callable[[Function, Array], object]

PAIRS = 10


class Enough(Exception):
    """Ends a solver that has been watched long enough."""


def chain(n: int) -> tuple[Function, Array]:
    """An ill-conditioned tridiagonal quadratic, on which solvers take unit steps for long."""
    weights = np.logspace(-4, 0, n)

    def fun(x: Array) -> tuple[float, Array]:
        g = weights * (x - 1)
        rise = np.diff(x)
        f = (np.einsum("i,i", g, x - 1) + np.einsum("i,i", rise, rise)) / 2
        g[1:] += rise
        g[:-1] -= rise
        return float(f), g

    return fun, np.cos(np.arange(n, dtype=float))


def gaps(method: Method, fun: Function, x0: Array, calls: int) -> Array:
    """The seconds that `method` spends between each call of `fun` and the next."""
    entered: list[float] = []
    left: list[float] = []

    def watched(x: Array) -> tuple[float, Array]:
        entered.append(time.perf_counter())
        if len(left) == calls:
            raise Enough
        answer = fun(x)
        left.append(time.perf_counter())
        return answer

    try:
        method(watched, x0)
    except Exception:  # compiled solvers wrap Enough in errors of their own
        if len(entered) <= calls:
            raise
    return np.array([b - a for a, b in zip(left, entered[1:], strict=False)])


def per_iteration(method: Method, fun: Function, x0: Array, calls: int) -> float:
    """The median gap once the memory is full. Nearly every call ends an iteration."""
    return float(np.median(gaps(method, fun, x0, calls)[PAIRS + 2 :]))


def side_by_side(methods: Sequence[Method], fun: Function, x0: Array) -> list[float]:
    """Each method's median time per iteration, over rounds in which they take turns."""
    rounds, calls = (15, 60) if x0.size < 10**5 else (5 if x0.size < 10**7 else 3, 26)
    times = [[per_iteration(method, fun, x0, calls) for method in methods] for _ in range(rounds)]
    return list(np.median(times, axis=0))


def in_child(code: str, *launcher: str, **environment: str) -> list[float]:
    """The numbers that `code` prints in a new interpreter."""
    command = [*launcher, sys.executable, "-c", code]
    return list(map(float, subprocess.check_output(command, env=os.environ | environment).split()))


def seconds(value: float) -> str:
    for unit, name in (1e-6, "µs"), (1e-3, "ms"):
        if value < 1000 * unit:
            return f"{value / unit:.3g} {name}"
    return f"{value:.3g} s"


def table(title: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
