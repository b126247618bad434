"""Which pair the next one replaces."""

import numpy as np
import pytest

import modulopt as mo
from benchmarks.inversion_problems import decaying
from modulopt.quasi_newton.matrix.fused import SWITCH
from tests.problems import rosenbrock, trial_points
from tests.runs import resumed_at_every_simulation

FUN, X0 = decaying(1e4, 2, 300)
MEMORIES = [mo.CoreMemory(6), mo.DiskMemory(6), mo.Float32Memory(mo.CoreMemory(6))]


def order_after(iterations, kind=mo.M1QN3, **parts):
    solver = kind(memory=mo.CoreMemory(6), max_iterations=iterations, **parts)
    return solver.minimize(FUN, X0).inverse_hessian.lbfgs.state.order


@pytest.mark.parametrize("kernel", ["0", "1"])
@pytest.mark.parametrize("memory", MEMORIES)
def test_the_matrix_is_bfgs_on_the_pairs_that_are_left(memory, kernel, monkeypatch):
    monkeypatch.setenv(SWITCH, kernel)
    solver = mo.M1QN3(memory=memory, preconditioner=mo.ScalarPreconditioner(), max_iterations=25)
    matrix = solver.minimize(FUN, X0).inverse_hessian
    dense = matrix.lbfgs.state.preconditioner * np.eye(X0.size)
    for s, y in matrix.user_pairs():
        left = np.eye(X0.size) - np.outer(s, y) / (y @ s)
        dense = left @ dense @ left.T + np.outer(s, s) / (y @ s)
    v = np.cos(np.arange(X0.size))
    assert matrix.lbfgs.state.order[0] == 0
    np.testing.assert_allclose(matrix @ v, dense @ v, atol=1e-5 * abs(dense @ v).max())


def test_the_manuals_searches_keep_their_order():
    assert order_after(20)[:2] == [0, 1]
    assert order_after(20, line_search=mo.Mlis3()) == order_after(20, mo.VA35) == [2, 3, 4, 5, 0, 1]


def test_ten_pairs_do_nearly_as_well_as_all_on_an_inversion():
    fun, x0 = decaying(3e3, 2)
    few, many = (mo.M1QN3(memory=mo.CoreMemory(m)).minimize(fun, x0) for m in (10, 100))
    assert few.simulations <= 1.5 * many.simulations


def test_old_pairs_go_when_f_hides_that_they_are_stale():
    def lifted(x):
        f, g = rosenbrock(x)
        return f + 1e9, g

    # One run's count turns on its last bits.
    starts = np.tile([-1.2, 1], 5) + 0.01 * np.random.default_rng(0).standard_normal((8, 10))
    solver = mo.M1QN3(memory=mo.CoreMemory(10))
    plain, hidden = (
        sum(solver.minimize(f, x0).simulations for x0 in starts) for f in (rosenbrock, lifted)
    )
    assert hidden <= 1.5 * plain


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("prior", [False, True])
def test_it_resumes_bit_for_bit(memory, prior, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = {"preconditioner": mo.OperatorPreconditioner(np.eye(X0.size))} if prior else {}
    solver = mo.M1QN3(memory=memory, max_simulations=25, **parts)
    points, result = resumed_at_every_simulation(solver, FUN, X0)
    np.testing.assert_array_equal(points, trial_points(solver, FUN, X0))
    assert result.inverse_hessian.lbfgs.state.order[0] == 0


@pytest.mark.parametrize("size", [3, 6, 12])
def test_a_warm_start_takes_them_in_any_memory(size):
    pairs = mo.M1QN3(memory=mo.CoreMemory(6), max_iterations=20).minimize(FUN, X0).inverse_hessian
    result = mo.M1QN3(memory=mo.CoreMemory(size)).minimize(FUN, X0 + 1, warm_start=pairs)
    assert result.f <= 1e-9 * FUN(X0)[0]
