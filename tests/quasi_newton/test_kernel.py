"""The C kernel against the NumPy code that defines it."""

import copy
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import modulopt as mo
from benchmarks.large_problems import laplacian
from modulopt.quasi_newton.matrix import fused
from modulopt.quasi_newton.matrix.fused import SWITCH, FusedMatrix, kernel
from tests.problems import spread_quadratic, trial_points, valleys

pytestmark = pytest.mark.skipif(fused.absence() is not None, reason=str(fused.absence()))


def on_numpy(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(SWITCH, "1")
        return function(*arguments, **options)


def is_fused(solver, n=3):
    return isinstance(solver.start(np.ones(n))._method.lbfgs, FusedMatrix)


def bumpy(rng, n, weights):
    stiffness, centre = rng.uniform(1, 30, n), rng.standard_normal(n)

    def fun(x):
        r = x - centre + 0.3 * np.roll(x, 1)
        pull = stiffness * r + r**3
        return stiffness @ r**2 / 2 + np.sum(r**4) / 4, (pull + 0.3 * np.roll(pull, -1)) / weights

    return fun


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([9, 16, 37, 1023, 1025, 2500, 16385, 70001]),
    m=st.integers(1, 12),
    kind=st.sampled_from([mo.M1QN3, mo.VA35]),
    preconditioner=st.sampled_from([mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()]),
    weighted=st.booleans(),
    narrow=st.booleans(),
    box=st.sampled_from(["none", "uniform", "arrays"]),
)
@example(
    seed=0,
    n=9,
    m=1,
    kind=mo.M1QN3,
    preconditioner=mo.ScalarPreconditioner(),
    weighted=False,
    narrow=True,
    box="none",
)
def test_both_paths_try_the_same_points(seed, n, m, kind, preconditioner, weighted, narrow, box):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.3, 3, n) if weighted else 1.0
    solver = kind(
        inner_product=mo.DiagonalMetric(weights) if weighted else mo.Euclidean(),
        memory=mo.Float32Memory(mo.CoreMemory(m)) if narrow else mo.CoreMemory(m),
        preconditioner=preconditioner,
        max_simulations=m + 4,
    )
    bounds = {"none": None, "uniform": (-1, 1.5), "arrays": (-rng.random(n), 2 * rng.random(n))}
    problem = solver, bumpy(rng, n, weights), rng.standard_normal(n)
    assert is_fused(solver, n)
    fused = trial_points(*problem, bounds=bounds[box])
    plain = on_numpy(trial_points, *problem, bounds=bounds[box])
    both = min(len(fused), len(plain))
    assert both >= min(m + 4, 5)
    rounding = 1e-3 if narrow else 1e-8  # NumPy adds up float32 pairs in float32
    np.testing.assert_allclose(fused[:both], plain[:both], rtol=rounding, atol=rounding)


def test_it_serves_the_stock_parts_and_no_subclass():
    class Metric(mo.Euclidean):
        pass

    class Pairs(mo.CoreMemory):
        pass

    assert is_fused(mo.M1QN3())
    assert not on_numpy(is_fused, mo.M1QN3())
    assert not is_fused(mo.M1QN3(inner_product=Metric()))
    assert not is_fused(mo.M1QN3(memory=Pairs(3)))


@pytest.mark.parametrize("bounds", [None, (-1.0, 0.9)])
@pytest.mark.parametrize("memory", [mo.CoreMemory(4), mo.Float32Memory(mo.CoreMemory(4))])
def test_the_bits_do_not_depend_on_the_threads(memory, bounds, monkeypatch):
    solver, found = mo.M1QN3(memory=memory, max_simulations=9), []
    for threads in 1, 2, 5:
        monkeypatch.setattr(fused, "thread_count", lambda ranks, threads=threads: threads)
        found.append(solver.minimize(*spread_quadratic(500_003), bounds=bounds).x)
    assert (found[0] == found[1]).all()
    assert (found[0] == found[2]).all()


@pytest.mark.parametrize(
    ("asked", "ranks", "threads"),
    [("", 1, 3), ("2", 1, 2), ("2,1", 1, 2), ("64", 1, 3), ("junk", 1, 3), ("", 2, 1), ("2", 2, 2)],
)
def test_the_number_of_threads(asked, ranks, threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 5, 7}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert fused.thread_count(ranks) == threads


def large_run():
    return mo.M1QN3(max_simulations=6).minimize(*valleys(200_000)).f


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_goes_on():
    expected = large_run()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_run).get(60) == expected


def test_other_threads_run_during_a_pass():
    pairs, v, inside, seen = np.ones((2, 4, 10**6)), np.ones(10**6), [False], []

    def watch():
        while not seen and inside:
            seen.extend(filter(None, inside))
            time.sleep(1e-4)

    interval, watcher = sys.getswitchinterval(), threading.Thread(target=watch)
    watcher.start()
    sys.setswitchinterval(100)  # so that only the kernel can let the watcher in
    try:
        for _ in range(100):
            inside[0] = True
            kernel.project(pairs, None, None, 1, 4, np.empty(4), v)
            inside[0] = False
    finally:
        sys.setswitchinterval(interval)
        inside.clear()
    watcher.join()
    assert seen


@pytest.mark.parametrize("bounds", [None, (-2.0, 0.8)])
@pytest.mark.parametrize("memory", [mo.CoreMemory(4), mo.Float32Memory(mo.CoreMemory(4))])
@pytest.mark.parametrize("fused_first", [True, False])
def test_a_save_resumes_on_the_other_path(fused_first, memory, bounds, tmp_path):
    solver, (fun, x0) = mo.M1QN3(memory=memory, max_simulations=14), spread_quadratic(50)
    whole = solver.minimize(fun, x0, bounds=bounds)
    run = (
        solver.start(x0, bounds=bounds)
        if fused_first
        else on_numpy(solver.start, x0, bounds=bounds)
    )
    for _ in range(8):
        run.tell(*fun(run.ask()))
    run.save(tmp_path / "save")
    resumed = (
        on_numpy(solver.resume, tmp_path / "save")
        if fused_first
        else solver.resume(tmp_path / "save")
    )
    assert isinstance(resumed._method.lbfgs, FusedMatrix) != fused_first
    assert (resumed.ask() == run.ask()).all()
    np.testing.assert_allclose(resumed.minimize(fun).x, whole.x, atol=1e-4)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
@pytest.mark.parametrize("memory", [mo.CoreMemory(4), mo.Float32Memory(mo.CoreMemory(4))])
def test_a_copy_has_its_own_pairs(memory, clone):
    fun, x0 = valleys(10)
    run = mo.M1QN3(memory=memory).start(x0)
    for _ in range(9):
        run.tell(*fun(run.ask()))
    other = clone(run)
    assert (run.minimize(fun).x == other.minimize(fun).x).all()


PAIRS, G = np.ones((2, 3, 8)), np.ones(8)
FROZEN = np.broadcast_to(np.ones(3), 3)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ((PAIRS, None, None, 1, 3, np.empty(3), np.ones(7)), ValueError),
        ((PAIRS, None, None, 1, 3, np.empty(2), G), ValueError),
        ((PAIRS, None, None, 1, 4, np.empty(4), G), ValueError),
        ((PAIRS, None, np.ones(9), 1, 3, np.empty(3), G), ValueError),
        ((PAIRS[0], None, None, 1, 3, np.empty(3), G), ValueError),
        ((PAIRS.astype("f"), None, None, 1, 3, np.empty(3), G), ValueError),
        ((PAIRS, None, None, 1, 3, np.empty(3), np.ones(16)[::2]), ValueError),
        ((PAIRS, None, None, 1, 3, FROZEN, G), ValueError),
        ((PAIRS, None, None, 1, 3, np.empty(3), G.astype("f")), TypeError),
        ((PAIRS, None, None, 1, 3, np.empty(3), G.astype(G.dtype.newbyteorder())), TypeError),
        ((PAIRS, None, None, 1, 3, np.empty(3), list(G)), TypeError),
        ((PAIRS, None, None, 1, 3, np.empty(3), None), TypeError),
        ((PAIRS, None, None, 1, 3, np.empty(3)), TypeError),
    ],
)
def test_a_wrong_buffer_is_refused(arguments, error):
    with pytest.raises(error):
        kernel.project(*arguments)


@pytest.mark.parametrize(("switch", "words"), [("", "with the C kernel"), ("1", "on NumPy")])
def test_the_version_names_the_path(switch, words):
    command, environment = [sys.executable, "-m", "modulopt", "--version"], {SWITCH: switch}
    assert words in subprocess.check_output(command, env=os.environ | environment, text=True)


def test_pairs_that_rest_change_nothing_but_rounding(monkeypatch):
    def piecewise(x):  # which stops being a quadratic after some 30 iterations
        f, g = quadratic(x)
        excess = np.maximum(x - limit, 0)
        return f + excess @ excess, g + 2 * excess

    quadratic, x0 = laplacian(500)
    solver, rests = mo.M1QN3(max_simulations=45), []
    limit = np.maximum(trial_points(solver, quadratic, x0)[:30].max(axis=0), 0)
    run = solver.start(x0)
    while not run.done:
        run.tell(*piecewise(run.ask()))
        rests.append(run._method.lbfgs.state.rest)
    assert any(rests[:30])
    assert not any(rests[35:])
    monkeypatch.setattr(fused.FusedMatrix, "may_rest", False)
    np.testing.assert_allclose(run.result.x, solver.minimize(piecewise, x0).x, atol=1e-7)


def test_a_kernel_that_does_not_load_gives_the_cause(tmp_path):
    package = shutil.copytree(Path(mo.__file__).parent, tmp_path / "modulopt")
    for library in package.glob("quasi_newton/_kernel*.so"):
        library.write_bytes(b"broken")
    command = [sys.executable, "-m", "modulopt", "--version"]
    words = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "was built, but does not load" in " ".join(words.split())
