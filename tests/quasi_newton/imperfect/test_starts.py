"""Variables that a run has not explored, a start at the answer, and pairs from another problem."""

import numpy as np
import pytest

import modulopt as mo
from benchmarks import imperfect_problems as problems
from tests.problems import Recorded
from tests.runs import each_quasi_newton

K = np.arange(10.0)
LINE, BOWL = K + np.sin(5 * K), (K - 4) ** 2 + np.sin(5 * K)
JULIAN = problems.least_squares(np.vander(2460000 + K, 2), LINE)
WAVES = np.cos(np.outer(K, [1, 2, 3])) * [1e6, 1, 1e-6]


@each_quasi_newton
@pytest.mark.parametrize(
    "fit",
    [
        JULIAN,
        JULIAN._replace(x0=np.array([0, LINE.mean()])),
        JULIAN._replace(bounds=(-1e8, 1e8)),
        JULIAN._replace(parts={"memory": mo.CoreMemory(1)}),
        problems.least_squares(np.vander(2010 + K, 3), BOWL),
        problems.least_squares(WAVES, np.cos(3 * K) + 0.1 * np.sin(K)),
        *map(problems.trend_in_dates, range(6)),
        *map(problems.mixed_units, range(6)),
    ],
)
def test_x_is_not_accepted_before_every_variable_has_been_seen(solver, fit):
    result = solver(**fit.parts).minimize(fit.fun, fit.x0, bounds=fit.bounds)
    assert fit.is_solved_at(result.f) or "scale" in result.message
    assert fit.is_solved_at(result.f) or not result.success


@each_quasi_newton
def test_probes_keep_within_the_bounds_and_max_step(solver):
    fun = Recorded(JULIAN.fun)
    solver(max_step=1e-5, max_simulations=30).minimize(fun, [0, 4.5], bounds=(0, [1, 4.5]))
    points = np.array(fun.points)
    assert (points >= 0).all()
    assert (points <= [1, 4.5]).all()
    assert abs(np.diff(points, axis=0)).max() <= 2e-5


@each_quasi_newton
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("bounds", [None, (-0.3, 0.4)])
@pytest.mark.parametrize("is_warm", [False, True])
def test_a_refit_from_a_runs_own_answer_is_cheap(solver, seed, bounds, is_warm):
    fit = problems.logistic(seed)
    first = solver().minimize(fit.fun, fit.x0, bounds=bounds)
    pairs = first.inverse_hessian if is_warm else None
    again = solver().minimize(fit.fun, first.x, bounds=bounds, warm_start=pairs)
    assert (again.success, again.simulations <= 5) == (True, True)


@each_quasi_newton
def test_a_start_beside_a_saddle_is_not_vouched_for(solver):
    def fun(x):
        return 5 + x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]

    assert solver().minimize(lambda x: fun(x - 1), [1 + 1e-6, 1 + 1e-8]).f == pytest.approx(5)


def test_a_tighter_tolerance_resumes_a_run_whose_start_was_vouched_for(tmp_path):
    fit = problems.refit(0)
    first = mo.M1QN3(listeners=[mo.Checkpoint(tmp_path / "save")]).minimize(fit.fun, fit.x0)
    assert "minimum already" in first.message
    assert mo.M1QN3(tolerance=1e-7).resume(tmp_path / "save").minimize(fit.fun).iterations > 0


def window(rng, data, size):
    h, d = rng.normal(size=(data, size)), rng.normal(size=data)
    return lambda x: ((x @ x + (h @ x - d) @ (h @ x - d)) / 2, x + (h @ x - d) @ h)


@pytest.mark.parametrize("seed", range(5))
def test_pairs_from_another_hessian_are_dropped_and_those_from_the_same_are_kept(seed):
    rng = np.random.default_rng(seed)
    restarts = []
    prior = mo.OperatorPreconditioner(np.eye(150))
    solver = mo.M1QN3(preconditioner=prior, listeners=[mo.on(mo.Restarted, restarts.append)])
    earlier, later = window(rng, 60, 150), window(rng, 60, 150)
    pairs = solver.minimize(earlier, np.zeros(150)).inverse_hessian
    solver.minimize(earlier, pairs @ rng.normal(size=150), warm_start=pairs)
    assert not restarts
    warm = solver.minimize(later, np.zeros(150), warm_start=pairs)
    assert "warm_start" in restarts[0].cause
    assert warm.simulations <= 1.3 * solver.minimize(later, np.zeros(150)).simulations


@each_quasi_newton
def test_bounds_that_leave_nothing_free_are_named(solver):
    result = solver().minimize(JULIAN.fun, [0, 0], bounds=([1, 2], [1, 2]))
    assert (result.success, "no variable free" in result.message) == (True, True)
