"""What a user gets: each solver's own time to 1e-7 of the decrease, with its default memory.

Each minimum is 0. The stopping tests are off, and the simulator's time is left out.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import modulopt as mo
from benchmarks.inversion_problems import decaying
from benchmarks.large_problems import Problem, laplacian, valleys
from benchmarks.peers import lbfgsb, liblbfgs, luksan
from benchmarks.timing import Array, Enough, Function, Method, seconds, table

ACCURACY, BUDGET = 1e-7, 3000


def inversion(n: int) -> Problem:
    """A few stiff directions, each of which a pair can remove."""
    return decaying(1e4, 2, n)


METHODS: dict[str, Method] = {
    "SciPy": lbfgsb(),
    "M1QN3": mo.M1QN3(tolerance=0).minimize,
    "NLopt": partial(luksan, pairs=0),
    "liblbfgs": partial(liblbfgs, pairs=6),  # its default
}


def to_accuracy(method: Method, fun: Function, x0: Array) -> tuple[float, int]:
    """The solver's seconds, which are infinite for a miss, and its simulations."""
    goal, spent, calls, reached = ACCURACY * fun(x0)[0], 0.0, 0, False
    start, left = x0.copy(), time.perf_counter()

    def watched(x: Array) -> tuple[float, Array]:
        nonlocal spent, calls, reached, left
        spent, calls = spent + time.perf_counter() - left, calls + 1
        f, g = fun(x)
        if (reached := reached or f <= goal) or calls >= BUDGET:
            raise Enough
        left = time.perf_counter()
        return f, g

    with suppress(Exception):  # compiled solvers wrap Enough in errors of their own
        method(watched, start)
    return spent if reached else np.inf, calls


def row(make: Callable[[int], Problem], n: int, names: list[str]) -> list[object]:
    fun, x0 = make(n)
    rounds = 7 if n < 10**4 else 3 if n < 10**5 else 1
    runs = [[to_accuracy(METHODS[name], fun, x0) for name in names] for _ in range(rounds)]
    times, calls = np.median(runs, axis=0).T
    cells = (
        f"{t / times[0]:.2f} ({k:.0f})" if t < np.inf else "miss"
        for t, k in zip(times, calls, strict=True)
    )
    _, *others = cells
    return [make.__name__, f"{n:.0e}", f"{seconds(times[0])} ({calls[0]:.0f})", *others]


if __name__ == "__main__":
    names, sizes = (
        list(METHODS),
        [int(float(n)) for n in sys.argv[1:]] or [10**k for k in range(2, 7)],
    )
    rows = (row(make, n, names) for make in (laplacian, valleys, inversion) for n in sizes)
    table("Time over SciPy's, and (simulations)", ["problem", "n", *names], rows)
