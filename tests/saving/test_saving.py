"""Save and resume: the same trial points, and a refusal with its cause for any bad file."""

import errno
import os
import struct
import time
import tracemalloc

import attrs
import numpy as np
import pytest

import modulopt as mo
from benchmarks.nonsmooth_problems import PROBLEMS
from tests.parts import DictMemory, OrenSpedicato, Replay
from tests.problems import (
    R0,
    Recorded,
    log_barrier,
    rosenbrock,
    spread_quadratic,
    trial_points,
    valleys,
)
from tests.runs import resumed_at_every_simulation

SHOR = PROBLEMS["Shor"][:2]
WEIGHTED = mo.DiagonalMetric([1, 5])
CASES = {
    "M1QN3": (mo.M1QN3(), rosenbrock, R0),
    "failures": (mo.M1QN3(memory=mo.CoreMemory(3), expected_decrease=900), *log_barrier(7)),
    "VA35": (mo.VA35(line_search=mo.MoreThuente(curvature=0.1)), *valleys(6)),
    "float32": (mo.M1QN3(dtype="float32"), *spread_quadratic(33)),
    "disk": (mo.M1QN3(memory=mo.DiskMemory(3)), *spread_quadratic(1500)),
    "metric": (mo.M1QN3(inner_product=WEIGHTED), mo.with_gradient(rosenbrock, WEIGHTED), R0),
    "diagonal": (
        mo.VA35(preconditioner=mo.UserDiagonal(lambda x: 1e-2 / (1 + x * x))),
        rosenbrock,
        R0,
    ),
    "subclasses": (
        mo.M1QN3(memory=DictMemory(3), preconditioner=OrenSpedicato(), line_search=Replay()),
        rosenbrock,
        R0,
    ),
    "N1CV2": (mo.N1CV2(), *SHOR),
    "merges": (mo.N1CV2(bundle_size=3, preconditioner=mo.ProximalMetric([1, 2, 3, 2, 1])), *SHOR),
}
each_case = pytest.mark.parametrize(("solver", "fun", "x0"), CASES.values(), ids=CASES)


pytestmark = pytest.mark.usefixtures("in_scratch")


def assert_same_result(a, b):
    for field in attrs.fields(type(a)):
        if field.name not in ("inverse_hessian", "cut_pool"):
            np.testing.assert_array_equal(getattr(a, field.name), getattr(b, field.name))


@each_case
def test_resuming_after_every_simulation_changes_no_bit(solver, fun, x0):
    solver = attrs.evolve(solver, max_simulations=45)
    points, result = resumed_at_every_simulation(solver, fun, x0)
    np.testing.assert_array_equal(points, trial_points(solver, fun, x0))
    assert_same_result(result, solver.minimize(fun, x0))


@each_case
@pytest.mark.parametrize(
    "cut", [{"max_simulations": 2}, {"max_simulations": 13}, {"max_iterations": 10}]
)
def test_a_run_out_of_budget_goes_on(solver, fun, x0, cut):
    solver, recorded = attrs.evolve(solver, max_iterations=20), Recorded(fun)
    short = attrs.evolve(solver, listeners=[mo.Checkpoint("run", simulations=1000)], **cut)
    first = short.minimize(recorded, x0)
    assert_same_result(short.resume("run").result, first)
    solver.resume("run").minimize(recorded)
    np.testing.assert_array_equal(recorded.points, trial_points(solver, fun, x0))


@pytest.mark.parametrize("name", ["M1QN3", "VA35", "N1CV2"])
def test_the_tolerance_of_the_resuming_solver_applies(name):
    solver, fun, x0 = CASES[name]
    rough = attrs.evolve(solver, tolerance=1e-2, listeners=[mo.Checkpoint("run")]).minimize(fun, x0)
    assert attrs.evolve(solver, tolerance=0.1).resume("run").result.success
    fine = solver.resume("run").minimize(fun)
    assert fine.success
    assert fine.criterion < solver.tolerance < rough.criterion


@pytest.mark.parametrize("after", [0, 5])
def test_a_stopped_run_asks_for_the_same_point_again(after):
    run = mo.M1QN3().start(R0.reshape(2, 1))
    for _ in range(after):
        run.tell(*rosenbrock(run.ask().ravel()))
    pending = run.ask()
    run.stop()
    run.result.x[:] = 0
    run.save("run")
    np.testing.assert_array_equal(mo.M1QN3().resume("run").ask(), pending)


def test_a_failed_run_stays_failed():
    first = mo.M1QN3(listeners=[mo.Checkpoint("run")]).minimize(lambda x: (x @ x, -2 * x), R0)
    assert_same_result(mo.M1QN3().resume("run").result, first)


def test_checkpoint_intervals(monkeypatch):
    saved, clock = [], [0.0]
    monkeypatch.setattr(
        mo.Run, "save", lambda run, path: saved.append((path.name, run.simulations))
    )
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow(x):
        clock[0] += 10
        return rosenbrock(x)

    listeners = [mo.Checkpoint("count", simulations=4), mo.Checkpoint("time", seconds=25)]
    mo.M1QN3(max_simulations=10, listeners=listeners).minimize(slow, R0)
    assert [k for name, k in saved if name == "count"] == [4, 8, 10]
    assert [k for name, k in saved if name == "time"] == [3, 6, 9, 10]


@pytest.mark.parametrize("memory", [mo.CoreMemory(4), mo.DiskMemory(4)])
def test_a_warm_start_alone(memory):
    first = mo.M1QN3(memory=memory, max_iterations=9).minimize(rosenbrock, R0)
    first.inverse_hessian.save("warm")
    solver = mo.M1QN3(memory=mo.CoreMemory(4))
    np.testing.assert_array_equal(
        trial_points(solver, rosenbrock, first.x, warm_start=solver.load_inverse_hessian("warm")),
        trial_points(solver, rosenbrock, first.x, warm_start=first.inverse_hessian),
    )
    with pytest.raises(ValueError, match="content is an inverse Hessian"):
        solver.resume("warm")
    assert mo.M1QN3().load_inverse_hessian("warm").pairs == 4


@attrs.define
class Search:  # named like one of the engine's own records
    _count: int = 0
    notes: dict = attrs.Factory(dict)


class Noting(mo.Mlis3):
    def start(self, line):
        return (Search(), super().start(line))

    def judge(self, line, state, trial):
        state[0].notes[state[0]._count] = np.float32(trial.step), np.arange(2)
        state[0]._count += 1
        assert len(state[0].notes) == state[0]._count
        return super().judge(line, state[1], trial)


def test_the_state_of_a_users_part():
    points, _ = resumed_at_every_simulation(mo.M1QN3(line_search=Noting()), rosenbrock, R0)
    np.testing.assert_array_equal(
        points, trial_points(mo.M1QN3(line_search=mo.Mlis3()), rosenbrock, R0)
    )

    class Opaque(mo.Mlis3):
        def start(self, line):
            return iter([])

    run = mo.M1QN3(line_search=Opaque()).start(R0)
    run.tell(*rosenbrock(R0))
    with pytest.raises(TypeError, match="cannot save a list_iterator"):
        run.save("run")


def saved(tmp_path, n=2, **settings):
    mo.M1QN3(max_simulations=6, listeners=[mo.Checkpoint("run", 99)], **settings).minimize(
        *valleys(n)
    )
    return tmp_path / "run"


def test_every_truncation_and_every_flipped_byte_is_refused(tmp_path):
    whole = (path := saved(tmp_path)).read_bytes()
    for at in [*range(40), *range(40, len(whole), 7)]:
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="truncated"):
            mo.M1QN3().resume(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(ValueError, match=r"corrupt|newer|not a modulopt save"):
            mo.M1QN3().resume(path)


def test_a_newer_file_is_refused(tmp_path):
    whole = (path := saved(tmp_path)).read_bytes()
    path.write_bytes(whole[:8] + struct.pack("<I", 99) + whole[12:])
    with pytest.raises(ValueError, match=r"version, 99, is newer.*upgrade"):
        mo.M1QN3().resume(path)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (mo.VA35(), "solver is M1QN3"),
        (mo.N1CV2(), "solver is M1QN3"),
        (mo.M1QN3(memory=mo.CoreMemory(3)), "number of pairs is 10"),
        (mo.M1QN3(memory=mo.DiskMemory(10)), "memory is CoreMemory"),
        (mo.M1QN3(dtype="float32"), "dtype is float64"),
        (mo.M1QN3(norm="sup"), "norm is metric"),
        (mo.M1QN3(line_search=mo.MoreThuente()), "line search is Mlis3"),
        (mo.M1QN3(line_search=mo.Mlis3(curvature=0.5)), "curvature is 0.9"),
        (mo.M1QN3(preconditioner=mo.ScalarPreconditioner()), "preconditioner is Diagonal"),
        (mo.M1QN3(inner_product=WEIGHTED), "for 2 unknowns, but x has 1000000"),
        (mo.M1QN3(), "fails its checksum"),
    ],
)
def test_a_refusal_comes_before_anything_large_is_allocated(solver, words, large_corrupt_save):
    tracemalloc.start()
    with pytest.raises(ValueError, match=words):
        solver.resume(large_corrupt_save)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # a vector takes 8e6


@pytest.fixture(scope="module")
def large_corrupt_save(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "run"
    mo.M1QN3().start(np.ones(10**6)).save(path)
    with open(path, "r+b") as file:
        file.seek(-100, os.SEEK_END)
        file.write(b"rot")
    return path


def test_another_metric_or_diagonal_is_refused(tmp_path):
    with pytest.raises(ValueError, match="another inner product"):
        mo.M1QN3(inner_product=WEIGHTED).resume(saved(tmp_path))
    path = saved(tmp_path, preconditioner=mo.UserDiagonal([1, 2]))
    with pytest.raises(ValueError, match="preconditioner's diagonal"):
        mo.M1QN3(preconditioner=mo.UserDiagonal([1, 3])).resume(path)


@pytest.mark.parametrize("memory", [mo.CoreMemory(2), mo.DiskMemory(2)])
def test_a_full_disk_leaves_the_last_save_intact(memory, tmp_path, monkeypatch):
    solver = mo.M1QN3(memory=memory)
    run = solver.resume(saved(tmp_path, memory=memory))
    pending, before = run.ask(), set(tmp_path.rglob("*"))
    for _ in range(6):
        run.tell(*rosenbrock(run.ask()))

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left on device.*intact") as caught:
            run.save("run")
    assert caught.value.errno == errno.ENOSPC
    assert set(tmp_path.rglob("*")) == before
    np.testing.assert_array_equal(solver.resume("run").ask(), pending)
    run.save("run")
    assert solver.resume("run").simulations == 12
