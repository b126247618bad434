"""A real process, killed at random moments, mostly in the middle of a save."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from benchmarks.nonsmooth_problems import chained_lq
from tests.problems import spread_quadratic
from tests.processes import ENVIRONMENT


def case(name, folder, **settings):
    settings |= {"tolerance": 0}
    if name == "N1CV2":
        return mo.N1CV2(bundle_size=10, **settings), chained_lq, np.cos(np.arange(20_000))
    memory = mo.DiskMemory(3, folder) if name == "disk" else mo.CoreMemory(3)
    return mo.M1QN3(memory=memory, **settings), *spread_quadratic(20_000)


def child(name, folder):
    solver, fun, _ = case(name, folder)
    run = solver.resume(folder / "run")
    while True:
        run.tell(*fun(run.ask()))
        run.save(folder / "run")
        print(run.simulations, flush=True)


@pytest.mark.parametrize("name", ["M1QN3", "disk", "N1CV2"])
@pytest.mark.once
def test_the_last_save_always_resumes(name, tmp_path):
    (solver, fun, x0), rng = case(name, tmp_path), np.random.default_rng(0)
    unbroken, kills, torn_writes = solver.start(x0), 0, 0
    unbroken.save(tmp_path / "run")
    while kills < 6 or not torn_writes:
        assert kills < 60, "no kill fell inside a write"
        command = [sys.executable, __file__, name, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
            first = process.stdout.readline()
            time.sleep(rng.uniform(0, 0.04))
            process.kill()
            reported = int((first + process.stdout.read()).split()[-1])
        kills, torn_writes = kills + 1, torn_writes + any(tmp_path.rglob("*.tmp"))
        run = solver.resume(tmp_path / "run")
        assert run.simulations in (reported, reported + 1)
        while unbroken.simulations < run.simulations:
            unbroken.tell(*fun(unbroken.ask()))
        np.testing.assert_array_equal(run.ask(), unbroken.ask())

    run.save(tmp_path / "run")  # which clears away what the kills left
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert len(files) == (4 if name == "disk" else 1)


if __name__ == "__main__":
    child(sys.argv[1], Path(sys.argv[2]))
