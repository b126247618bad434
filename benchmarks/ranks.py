"""libmodulopt on two MPI ranks beside one, with 10 pairs and one thread for each rank."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.linked import flags
from benchmarks.timing import seconds, table

BIN = Path(sys.executable).parent
ROUNDS = 3
CASES: tuple[tuple[str, int, list[str]], ...] = (
    ("`modulopt_problem`", 10**7, []),
    ("`modulopt_problem`", 100, []),
    ("`m1qn3`", 10**6, ["m1qn3"]),
)
ENVIRONMENT = os.environ | {
    "MODULOPT_PYTHON": sys.executable,
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def measured(ranks: int, *command: object) -> list[float]:
    words = list(map(str, [BIN / "mpiexec", "-n", ranks, *command]))
    return list(map(float, subprocess.check_output(words, env=ENVIRONMENT).split()))


def rows(program: Path) -> Iterator[list[object]]:
    for name, n, words in CASES:
        rounds = [[measured(ranks, program, n, *words) for ranks in (1, 2)] for _ in range(ROUNDS)]
        (one, alone, _), (two, calls, numbers) = np.median(rounds, axis=0)
        counts = f"{alone:g}", f"{calls:g}", f"{numbers:g}"
        yield [name, f"{n:.0e}", seconds(one), seconds(two), f"{two / one:.2f}", *counts]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "ranks")
        source = Path(__file__).with_suffix(".c")
        subprocess.run([BIN / "mpicc", "-O2", source, *flags(), "-lm", "-o", program], check=True)
        heading = ["face", "n", "1 rank", "2 ranks", "ratio", "reductions on 1", "on 2", "numbers"]
        table("An iteration of libmodulopt under MPI", heading, rows(program))
