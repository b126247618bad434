"""Simulators that cannot compute, that drift or that have kinks; singular priors; wide boxes."""

import numpy as np
import pytest
import scipy.optimize

import modulopt as mo
from tests import applications
from tests.problems import rosenbrock

each_solver = pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
all_three = pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35, mo.N1CV2])
AT_A_MINIMUM = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR


def barrier(refusal):
    return lambda x: ((10 * x - np.log(x)).sum(), 10 - 1 / x) if x.min() > 0 else refusal


@all_three
@pytest.mark.parametrize("refusal", [(np.inf, None), (np.nan, np.nan), (np.float32("inf"), [])])
@pytest.mark.parametrize(
    "wrap", [lambda f: f, lambda f: mo.with_gradient(mo.with_fixed(f, []), mo.Euclidean())]
)
def test_g_is_not_read_beside_an_f_that_is_not_finite(solver, refusal, wrap):
    fun = wrap(barrier(refusal))
    np.testing.assert_allclose(solver().minimize(fun, [0.5, 0.6]).x, 0.1, rtol=1e-2)
    assert solver().minimize(fun, [-1, 1]).status is mo.Status.BAD_START
    assert scipy.optimize.minimize(fun, [0.5, 0.6], jac=True, method=solver()).success


def test_the_checks_and_the_modes_take_such_a_failure_too():
    assert mo.check_gradient(barrier((np.inf, None)), [1e-3, 0.5], direction=[-1, 1])
    answers = iter([(1.0, np.zeros(2))] + 99 * [(np.inf, None)])
    assert not mo.hessian_modes(lambda x: next(answers), [1.0, 1.0]).values.size


@each_solver
@pytest.mark.parametrize("huge", [1e10, 1e17, 1e25, 1e300])
def test_a_huge_f_says_that_it_cannot_compute(solver, huge):
    result = solver().minimize(barrier((huge, [0, 0])), [0.5, 0.6])
    assert result.success
    np.testing.assert_allclose(result.x, 0.1, rtol=1e-4)
    assert "exactly 0 at x0" in solver().minimize(barrier((huge, [0, 0])), [-0.5, 0.6]).message


@each_solver
@pytest.mark.parametrize("side", [1, -1])
def test_an_infinite_slope_on_the_bound_that_holds_the_minimum(solver, side):
    def fun(x):
        z, t = side * x, np.array([-1, 0.1, 3])
        with np.errstate(divide="ignore"):
            return ((z - t) ** 2 + z**0.5).sum(), side * (2 * (z - t) + 0.5 * abs(z) ** -0.5)

    result = solver().minimize(fun, [2 * side] * 3, bounds=(0, None) if side > 0 else (None, 0))
    assert (result.success, result.f) == (True, pytest.approx(2.72069, abs=1e-5))
    assert result.simulations < 20


@all_three
@pytest.mark.parametrize("slope", [np.inf, -np.inf, np.nan])
def test_g_is_not_read_where_the_bounds_are_equal(solver, slope):
    def fun(x):
        return (x[1] - 1) ** 2, [slope, 2 * (x[1] - 1)]

    result = solver().minimize(fun, [0, 3], bounds=([0, -9], [0, 9]))
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-3)


@each_solver
@pytest.mark.parametrize("far", [1e12, 1e25, 1e40])
@pytest.mark.parametrize("others", [0, 2])
def test_f_is_never_unbounded_towards_a_finite_bound(solver, far, others):
    def fun(x):
        return x[1:] @ x[1:] - x[0], np.append(-1, 2 * x[1:])

    upper = np.append(far, np.full(others, np.inf))
    result = solver().minimize(fun, np.full(1 + others, 0.5), bounds=(None, upper))
    assert (result.success, result.x[0]) == (True, far)


@each_solver
def test_a_slow_divergence_is_soon_noticed(solver):
    with np.errstate(all="ignore"):
        result = solver().minimize(lambda x: (-np.log(x).sum(), -1 / x), [1.0, 2.0])
    assert result.status is mo.Status.UNBOUNDED
    assert result.simulations < 150


@each_solver
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("n", "members", "data"), [(20, 4, 8), (200, 20, 50)])
def test_an_ensemble_prior(solver, seed, n, members, data):
    rng = np.random.default_rng(seed)
    e, h, y = map(rng.standard_normal, [(n, members), (data, n), data])
    b = e @ e.T
    precision = np.linalg.pinv(b, 1e-10)

    def fun(x):
        return (x @ precision @ x + (h @ x - y) @ (h @ x - y)) / 2, precision @ x + (h @ x - y) @ h

    result = solver(preconditioner=mo.OperatorPreconditioner(b)).minimize(fun, np.zeros(n))
    analysis = b @ h.T @ np.linalg.solve(h @ b @ h.T + np.eye(data), y)
    assert (result.success, "singular" in result.message) == (True, True)
    assert np.linalg.norm(result.x - analysis) < 1e-5 * np.linalg.norm(analysis)
    assert result.simulations < 4 * members + 10


@each_solver
@pytest.mark.parametrize("x0", [[0, 0], [1.5, 0]])
def test_a_cell_of_no_variance(solver, x0):
    def fun(x):
        return x[0] ** 2 + (x.sum() - 3) ** 2, 2 * (x.sum() - 3) + x * [2, 0]

    prior = mo.OperatorPreconditioner(np.diag([1.0, 0]))
    result = solver(preconditioner=prior).minimize(fun, x0)
    assert result.success
    np.testing.assert_allclose(result.x, [1.5, 0])
    forces = solver(preconditioner=prior, stopping=mo.GradientBelow()).minimize(fun, x0)
    assert (forces.success, "singular" in forces.message) == (False, True)


@each_solver
@pytest.mark.parametrize("n", [30, 45, 80])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-6])
def test_inner_solves_that_start_from_their_last_answer(solver, n, accuracy):
    fun, x0, least = applications.warm_inner_solves(n, accuracy)
    result = solver().minimize(fun, x0)
    assert result.status in AT_A_MINIMUM
    assert result.simulations <= 75
    assert result.f == pytest.approx(least, rel=3 * accuracy)


@each_solver
@pytest.mark.parametrize("seed", range(8))
def test_a_stale_cache(solver, seed):
    fun, x0, least = applications.stale_cache(seed)
    result = solver().minimize(fun, x0)
    # f and g do disagree there, and the status may say so.
    assert result.status in AT_A_MINIMUM or "x may be nearly good" in result.message
    assert result.f == pytest.approx(least, rel=1e-4)


@each_solver
@pytest.mark.parametrize("saved_after", [7, 12, 20])
def test_a_resume_after_f_has_changed(solver, saved_after, tmp_path):
    early = solver(max_simulations=saved_after, listeners=[mo.Checkpoint(tmp_path / "s")])
    early.minimize(lambda x: (scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)), [-1.2] * 6)
    run = solver().resume(tmp_path / "s")
    result = run.minimize(lambda x: (3 * scipy.optimize.rosen(x), 3 * scipy.optimize.rosen_der(x)))
    assert result.simulations - saved_after <= 63
    assert result.status is mo.Status.LINE_SEARCH_FAILED
    assert "may have changed" in result.message


@each_solver
@pytest.mark.parametrize("weight", [1, 0.3, 3])
def test_kinks_are_soon_given_up(solver, weight):
    a = np.vander(np.linspace(-1, 1, 20), 4)
    b = np.sin(3 * a[:, 2]) + 1

    def fun(x):
        r = a @ x - b
        return r @ r / 2 + weight * abs(x).sum(), r @ a + weight * np.sign(x)

    result = solver().minimize(fun, np.zeros(4))
    assert (result.status, "N1CV2" in result.message) == (mo.Status.LINE_SEARCH_FAILED, True)
    assert result.simulations < 600


@each_solver
@pytest.mark.parametrize("seed", range(6))
def test_a_pole_is_no_minimum(solver, seed):
    def fun(x):
        return x @ x + 1 / (1 - x[0]), 2 * x + [(1 - x[0]) ** -2, 0]

    with np.errstate(all="ignore"):
        result = solver().minimize(fun, np.random.default_rng(seed).uniform(1.1, 3, 2))
    assert result.status not in AT_A_MINIMUM or result.x[0] < 0


@pytest.mark.parametrize(
    "rounded", [lambda f: float(f"{f:.6e}"), lambda f: float(f"{f:.3e}"), np.float32]
)
@pytest.mark.parametrize("x0", [[-1.2, 1], [3, 9.5]])
@each_solver
def test_differences_of_a_rounded_f(solver, rounded, x0):
    result = scipy.optimize.minimize(lambda x: rounded(rosenbrock(x)[0]), x0, method=solver())
    assert result.fun < 1e-4 if result.success else "eps" in result.message
