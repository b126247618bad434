import gc
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock, spread_quadratic, trial_points


@pytest.mark.parametrize(("n", "m"), [(2, 3), (511, 1), (5000, 4), (300_001, 3)])
@pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
def test_the_iterates_are_those_of_core_memory(n, m, solver, tmp_path):
    core, disk = (
        trial_points(solver(memory=memory, max_simulations=12), *spread_quadratic(n))
        for memory in (mo.CoreMemory(m), mo.DiskMemory(m, tmp_path))
    )
    np.testing.assert_allclose(disk, core, atol=1e-9)


@pytest.mark.parametrize("m", [2, 30])
def test_what_is_allocated_does_not_grow_with_m(m, tmp_path):
    fun, x0 = spread_quadratic(100_000)
    saving = mo.Checkpoint(tmp_path / "run", 20)
    tracemalloc.start()
    mo.M1QN3(memory=mo.DiskMemory(m, tmp_path), max_iterations=32, listeners=[saving]).minimize(
        fun, x0
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * x0.nbytes


def advance(run, simulations):
    for _ in range(simulations):
        run.tell(*rosenbrock(run.ask()))


def test_two_runs_in_one_directory_do_not_meet(tmp_path):
    solver = mo.M1QN3(memory=mo.DiskMemory(3, tmp_path))
    runs = [solver.start(R0), solver.start(-R0)]
    for _ in range(15):
        for run in runs:
            advance(run, 1)
    for run, x0 in zip(runs, (R0, -R0), strict=True):
        np.testing.assert_array_equal(run.ask(), trial_points(solver, rosenbrock, x0)[15])


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="lists open files through /proc")
def test_scratch_files_go_with_the_result(tmp_path):
    def scratch():
        links = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        return [link for link in links if link.startswith(str(tmp_path))]

    result = mo.M1QN3(memory=mo.DiskMemory(3, tmp_path)).minimize(rosenbrock, R0)
    assert len(scratch()) == 2
    del result
    gc.collect()
    assert scratch() == list(tmp_path.iterdir()) == []


def inodes(folder):
    return {(file.name, file.stat().st_ino) for file in folder.iterdir()}


def test_a_save_writes_only_the_new_pairs_and_outlives_the_old(tmp_path):
    solver = mo.M1QN3(memory=mo.DiskMemory(5, tmp_path / "scratch"))
    advance(run := solver.start(R0), 12)
    run.save(tmp_path / "early")
    pending, iterations, early = run.ask(), run.iterations, inodes(tmp_path / "early.parts")
    run = solver.resume(tmp_path / "early")
    while run.iterations < iterations + 1:
        advance(run, 1)
    run.save(tmp_path / "late")
    assert len(inodes(tmp_path / "late.parts") - early) == 1

    advance(run, 12)
    run.save(tmp_path / "late")
    assert len(inodes(tmp_path / "late.parts") - early) == len(inodes(tmp_path / "late.parts")) == 5
    for suffix in "", ".parts":
        (tmp_path / f"early{suffix}").rename(tmp_path / f"moved{suffix}")
    old = solver.resume(tmp_path / "moved")
    np.testing.assert_array_equal(old.ask(), pending)
    assert old.minimize(rosenbrock).f == solver.minimize(rosenbrock, R0).f


def test_a_damaged_or_missing_pair_is_named(tmp_path):
    solver = mo.M1QN3(memory=mo.DiskMemory(3, tmp_path))
    advance(run := solver.start(R0), 8)
    run.save(tmp_path / "run")
    first, second, _ = (tmp_path / "run.parts").iterdir()
    for content, words in (
        (first.read_bytes()[:-1], "truncated"),
        (second.read_bytes(), "another part"),
    ):
        first.write_bytes(content)
        with pytest.raises(ValueError, match=f"{first.name}.*{words}"):
            solver.resume(tmp_path / "run")
    first.unlink()
    with pytest.raises(ValueError, match=f"{first.name} is missing"):
        solver.resume(tmp_path / "run")


def test_too_little_disk_is_said_up_front(tmp_path):
    memory = mo.DiskMemory(np.int32(2**30), tmp_path)
    with pytest.raises(OSError, match=f"DiskMemory.*need {2**54} bytes"):
        mo.M1QN3(memory=memory).start(np.zeros(2**20))
