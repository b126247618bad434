"""libmodulopt at n = 10⁶ with 10 pairs, beside Python's own iteration."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import modulopt as mo
from benchmarks.timing import PAIRS, chain, per_iteration, seconds, table

N = 10**6
DZ = 8 * (4 * N + PAIRS * (2 * N + 1)) / 2**20  # MiB


def rows(program: Path) -> Iterator[list[object]]:
    solver = mo.M1QN3(memory=mo.CoreMemory(PAIRS), tolerance=0)
    environment = os.environ | {"MODULOPT_PYTHON": sys.executable}
    for name, words in ("ask and tell", []), ("`m1qn3_`", ["m1qn3"]):
        rounds = []
        for _ in range(3):
            output = subprocess.check_output([str(program), *words], env=environment)
            rounds.append(
                [*map(float, output.split()), per_iteration(solver.minimize, *chain(N), 40)]
            )
        start, own, peak, python = np.median(rounds, axis=0)
        yield [
            name,
            seconds(start),
            seconds(own),
            f"{own / python:.2f}",
            f"dz + {peak - DZ:.0f} MiB",
        ]


def flags() -> list[str]:
    config = [sys.executable, "-m", "modulopt", "config", "--cflags", "--libs"]
    return subprocess.run(config, capture_output=True, text=True, check=True).stdout.split()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "linked"), Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O2", source, *flags(), "-lm", "-o", program], check=True)
        heading = ["face", "start, with the first answer", "iteration", "over Python's", "peak"]
        table("libmodulopt", heading, rows(program))
