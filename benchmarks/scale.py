"""DiskMemory at the manual's largest size and beside CoreMemory, and two MPI ranks against one."""

import resource
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import modulopt as mo
from benchmarks.peers import ours
from benchmarks.timing import Array, chain, gaps, in_child, per_iteration, seconds, table

LARGEST, FEW_PAIRS = 10**8, 5


def lean(x: Array) -> tuple[float, Array]:
    """Σ xᵢ⁴ / 4, with no vector but x and g, so that the memory measured is the solver's."""
    g = x * x
    g *= x
    return float(g @ x) / 4, g


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def largest() -> None:
    """Print the time per iteration with a full memory, and the peak resident bytes."""
    method = ours(memory=mo.DiskMemory(FEW_PAIRS))
    spent = gaps(method, lean, np.linspace(1, 2, LARGEST), FEW_PAIRS + 6)[FEW_PAIRS + 2 :]
    print(np.median(spent), peak_bytes())


def largest_rows() -> Iterator[list[object]]:
    needed, free = 2 * FEW_PAIRS * 8 * LARGEST, shutil.disk_usage(".").free
    if free < 1.2 * needed:
        print(f"Left out: the pairs need {needed / 1e9:.0f} GB, and {free / 1e9:.0f} GB are free.")
        return
    spent, peak = in_child("from benchmarks.scale import largest; largest()")
    yield [f"{LARGEST:.0e}", FEW_PAIRS, seconds(spent), f"{peak / 8 / LARGEST:.1f} n doubles"]


def bounded(sides: int) -> None:
    """Print the peak resident vectors of a run in a box, of which `sides` sides are arrays."""
    n, before = 10**7, peak_bytes()
    lower = np.linspace(-2, -1, n) if sides > 0 else -1.0
    upper = np.linspace(1.5, 3, n) if sides > 1 else 1.5
    method = ours((lower, upper), memory=mo.DiskMemory(FEW_PAIRS))
    gaps(method, lean, np.linspace(1, 2, n), FEW_PAIRS + 15)
    print((peak_bytes() - before) / 8 / n)


def bounded_row(sides: int) -> list[object]:
    (peak,) = in_child(f"from benchmarks.scale import bounded; bounded({sides})")
    return [sides, f"{peak:.1f} n doubles"]


def disk_row(pairs: int) -> list[object]:
    fun, x0 = chain(10**7)
    core, disk = (
        per_iteration(ours(memory=kind(pairs)), fun, x0, 26)
        for kind in (mo.CoreMemory, mo.DiskMemory)
    )
    return [pairs, seconds(core), seconds(disk), f"{disk / core:.2f}"]


def rank(n: int) -> None:
    """Print the time per iteration of this job, in which each rank holds a chain of its own."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    own, x0 = chain(n // comm.size)

    def fun(x: Array) -> tuple[float, Array]:
        f, g = own(x)
        return comm.allreduce(f), g

    spent = per_iteration(ours(inner_product=mo.Distributed(mo.Euclidean(), comm)), fun, x0, 30)
    if comm.rank == 0:
        print(spent)


def mpi_row(n: int) -> list[object]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    code = f"from benchmarks.scale import rank; rank({n})"
    (one,), (two,) = (in_child(code, mpiexec, "-n", k, OMP_NUM_THREADS="1") for k in "12")
    return [f"{n:.0e}", seconds(one), seconds(two), f"{one / two:.2f}"]


if __name__ == "__main__":
    table("DiskMemory", ["n", "m", "per iteration", "peak resident memory"], largest_rows())
    heading = ["sides that are arrays", "peak resident memory"]
    table("DiskMemory with bounds, n = 1e7", heading, map(bounded_row, range(3)))
    heading = ["m", "CoreMemory", "DiskMemory", "ratio"]
    table("Time per iteration at n = 1e7", heading, map(disk_row, (5, 10)))
    heading = ["n", "1 rank", "2 ranks", "speed-up"]
    table("Time per iteration, one thread a rank", heading, map(mpi_row, (10**4, 10**6, 10**7)))
