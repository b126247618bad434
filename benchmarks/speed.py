"""Solver time per iteration beside SciPy's L-BFGS-B, and peak memory."""

import tracemalloc

from benchmarks.timing import PAIRS, chain, lbfgsb, ours, per_iteration, seconds, table


def time_row(n: int) -> list[object]:
    fun, x0 = chain(n)
    mine, theirs = (per_iteration(method, fun, x0, 30) for method in (ours(), lbfgsb()))
    return [f"{n:.0e}", seconds(mine), seconds(theirs), f"{mine / theirs:.2f}"]


def memory_row(n: int) -> list[object]:
    fun, x0 = chain(n)
    tracemalloc.start()
    ours(max_iterations=PAIRS + 5)(fun, x0)
    peak = tracemalloc.get_traced_memory()[1] / x0.nbytes
    tracemalloc.stop()
    return [f"{n:.0e}", f"2m + {peak - 2 * PAIRS:.1f}"]


if __name__ == "__main__":
    sizes = 10**2, 10**4, 10**6, 10**7
    table("Time per iteration", ["n", "M1QN3", "SciPy", "ratio"], map(time_row, sizes))
    table("Peak memory, with the simulator's", ["n", "n-vectors"], map(memory_row, sizes[2:]))
