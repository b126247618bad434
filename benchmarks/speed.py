"""Solver time per iteration beside the peers and the floor, peak memory, and the import."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import modulopt as mo
from benchmarks.peers import lbfgsb, liblbfgs, luksan, ours
from benchmarks.timing import PAIRS, Array, Function, chain, in_child, seconds, side_by_side, table
from modulopt import classic

SIZES = 10**2, 10**3, 10**4, 10**6, 10**7


def floor(n: int) -> float:
    """The time that BLAS takes to read the pairs twice, and do nothing else."""
    steps, changes = np.ones((2, PAIRS, n))
    v = np.ones(n)
    return min(timeit.repeat(lambda: [a @ v for a in (steps, changes) * 2], number=1, repeat=10))


def on_numpy(fun: Function, x0: Array) -> object:
    with mock.patch.dict(os.environ, MODULOPT_NO_KERNEL="1"):
        return ours()(fun, x0)


def text_rows() -> Iterator[list[object]]:
    """The whole of ``modulopt init``, on a million numbers."""
    values = np.random.default_rng(0).standard_normal(10**6).tolist()
    plain = "".join(f"{value!r}\n" for value in values)
    indexed = "".join(f"{k} {value!r}\n" for k, value in enumerate(values, 1))
    times = []
    for text in plain, f"gradient\n{plain}", indexed:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "x0.txt").write_text(text)
            command = [sys.executable, "-m", "modulopt", "init", "--size", "1000000"]
            spent = []
            for name in "abc":
                began = time.perf_counter()
                subprocess.run(
                    [*command, name, "x0.txt"], cwd=folder, check=True, capture_output=True
                )
                spent.append(time.perf_counter() - began)
            times.append(float(np.median(spent)))
    yield [seconds(times[0]), *(f"{t / times[0]:.2f}" for t in times[1:])]


def time_row(n: int) -> list[object]:
    narrow = ours(memory=mo.Float32Memory(mo.CoreMemory(PAIRS)))
    methods = [lbfgsb(), ours(), narrow, on_numpy, luksan, liblbfgs]
    times = side_by_side(methods, *chain(n))
    ratios = [f"{t / times[0]:.2f}" for t in (*times[1:], floor(n))]
    return [f"{n:.0e}", seconds(times[0]), seconds(times[1]), *ratios]


def through_classic(fun: Function, x0: Array) -> object:
    def simul(
        indic: int, n: int, x: Array, f: float, g: Array, *zones: object
    ) -> tuple[int, float]:
        f, g[:] = fun(x)
        return indic, f

    n, x, ndz = x0.size, x0.copy(), 4 * x0.size + PAIRS * (2 * x0.size + 1)
    (f, g), euclidean = fun(x), (classic.euclid, classic.ctonbe, classic.ctcabe)
    settings: list[Any] = [1e-30, f, 1e-30, "two", 0, 6, [0, 0, 0], 999, 999]
    zones: list[Any] = [np.zeros(5, int), np.zeros(ndz), ndz]
    return classic.m1qn3(simul, *euclidean, n, x, f, g, *settings, *zones)


def classic_row(n: int) -> list[object]:
    classes, call = side_by_side([ours(), through_classic], *chain(n))
    return [f"{n:.0e}", f"{call / classes:.2f}"]


def memory_row(n: int) -> list[object]:
    fun, x0 = chain(n)
    tracemalloc.start()
    ours(max_iterations=PAIRS + 5)(fun, x0)
    peak = tracemalloc.get_traced_memory()[1] / x0.nbytes
    tracemalloc.stop()
    return [f"{n:.0e}", f"2m + {peak - 2 * PAIRS:.1f}"]


def thread_row(n: int) -> list[object]:
    code = f"from benchmarks.speed import *; print(side_by_side([ours()], *chain({n}))[0])"
    threads = "1", str(os.cpu_count())
    times = [
        [in_child(code, OMP_NUM_THREADS=k)[0] for k in threads]
        for _ in range(5 if n < 10**5 else 2)
    ]
    one, many = np.min(times, axis=0)
    return [f"{n:.0e}", f"{many / one:.2f}"]


def import_rows() -> Iterator[list[object]]:
    code = "import time, numpy; t = time.time(); import modulopt; print(time.time() - t)"
    # With bytecode, as an installed package has it.
    yield [seconds(min(in_child(code, PYTHONDONTWRITEBYTECODE="")[0] for _ in range(10)))]


if __name__ == "__main__":
    heading = [
        "n",
        "SciPy",
        "M1QN3",
        "M1QN3",
        "Float32Memory",
        "NumPy",
        "NLopt",
        "liblbfgs",
        "floor",
    ]
    table("Time per iteration, then over SciPy's", heading, map(time_row, SIZES))
    table("classic.m1qn3 with euclid", ["n", "over the classes"], map(classic_row, (10**2, 10**6)))
    table("Peak memory, with the simulator's", ["n", "n-vectors"], map(memory_row, SIZES[-2:]))
    heading = ["n", "all threads over one"]
    table("Time per iteration", heading, map(thread_row, (10**6,)))
    table("Reading text", ["plain", "with a title", "with an index"], text_rows())
    table("Import", ["modulopt, after numpy"], import_rows())
