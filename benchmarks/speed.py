"""Solver time per iteration beside the peers and the floor, peak memory, and the import."""

import os
import timeit
import tracemalloc
from collections.abc import Iterator

import numpy as np

import modulopt as mo
from benchmarks.peers import lbfgsb, liblbfgs, luksan, ours
from benchmarks.timing import PAIRS, chain, in_child, seconds, side_by_side, table

SIZES = 10**2, 10**3, 10**4, 10**6, 10**7


def floor(n: int) -> float:
    """The time that BLAS takes to read the pairs twice, and do nothing else."""
    steps, changes = np.ones((2, PAIRS, n))
    v = np.ones(n)
    return min(timeit.repeat(lambda: [a @ v for a in (steps, changes) * 2], number=1, repeat=10))


def time_row(n: int) -> list[object]:
    narrow = ours(memory=mo.Float32Memory(mo.CoreMemory(PAIRS)))
    times = side_by_side([lbfgsb(), ours(), narrow, luksan, liblbfgs], *chain(n))
    ratios = [f"{time / times[0]:.2f}" for time in (*times[1:], floor(n))]
    return [f"{n:.0e}", seconds(times[0]), seconds(times[1]), *ratios]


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
        [in_child(code, OPENBLAS_NUM_THREADS=k)[0] for k in threads]
        for _ in range(5 if n < 10**5 else 2)
    ]
    one, many = np.min(times, axis=0)
    return [f"{n:.0e}", f"{many / one:.2f}"]


def import_rows() -> Iterator[list[object]]:
    code = "import time, numpy; t = time.time(); import modulopt; print(time.time() - t)"
    # With bytecode, as an installed package has it.
    yield [seconds(min(in_child(code, PYTHONDONTWRITEBYTECODE="")[0] for _ in range(10)))]


if __name__ == "__main__":
    heading = ["n", "SciPy", "M1QN3", "M1QN3", "with Float32Memory", "NLopt", "PyLBFGS", "floor"]
    table("Time per iteration, then over SciPy's", heading, map(time_row, SIZES))
    table("Peak memory, with the simulator's", ["n", "n-vectors"], map(memory_row, SIZES[-2:]))
    heading = ["n", "all BLAS threads over one"]
    table("Time per iteration", heading, map(thread_row, (10**2, 10**3, 10**4, 10**5)))
    table("Import", ["modulopt, after numpy"], import_rows())
