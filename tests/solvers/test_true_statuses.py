"""Inputs that invite an untrue status."""

import math

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import modulopt as mo
from tests.problems import R0, rosenbrock
from tests.runs import each_quasi_newton, each_solver, solved


def times(c, fun):
    return lambda x: tuple(c * part for part in fun(x))


def is_to_be_accepted(result):
    return result.success or result.status is mo.Status.ROUNDING_FLOOR


@each_quasi_newton
@pytest.mark.parametrize("c", [1, 1e-9, 1e9])
@pytest.mark.parametrize("x0", [[30, 30, 30], [-50, 50], [100, -100]])
def test_a_poor_start(solver, c, x0):
    fun = times(c, lambda x: (rosen(x), rosen_der(x)))
    ten, default = (solved(s, fun, x0)[0] for s in (solver(memory=mo.CoreMemory(10)), solver()))
    assert (ten.success, default.success) == (True, True)
    # The guard lets x stop within 1e-4 of its size, here 30 to 100.
    assert max(rosen(ten.x), rosen(default.x)) < 1e-7


def test_many_copies_of_a_poor_start():
    result = mo.M1QN3().minimize(rosenbrock, np.tile([-100.0, 100.0], 20_000))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@each_quasi_newton
def test_an_exponential_fit(solver):
    t = np.arange(1, 11)

    def fun(p):
        e = np.exp(p[1] * t)
        r = p[0] * e - 2 * np.exp(0.3 * t)
        return r @ r, 2 * np.array([r @ e, r @ (p[0] * t * e)])

    result, _ = solved(solver(), fun, [1, 2])
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0.3], rtol=1e-5)


def lennard_jones(x):
    gaps = x[:, None] - x
    inverse = 1 / (np.sum(gaps**2, axis=2) + np.diag(np.full(len(x), np.inf)))
    pull = (24 * inverse**4 - 48 * inverse**7)[:, :, None]
    return 2 * np.sum(inverse**6 - inverse**3), np.sum(pull * gaps, axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_cluster(seed):
    result, _ = solved(mo.M1QN3(), lennard_jones, np.random.default_rng(seed).uniform(0, 2, (9, 3)))
    assert result.success
    further = mo.VA35(tolerance=0, max_simulations=300).minimize(lennard_jones, result.x)
    assert further.f == pytest.approx(result.f, rel=1e-3)


@each_quasi_newton
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(
    ("best", "x0"),
    [
        ([3000, 2e-4], [2000, 1e-4]),
        ([3e6, 2e-7, 1], [2e6, 1e-7, 3]),
        ([30, 2e-4], [0, 0]),
        ([2500] * 50, [2000] * 50),
    ],
)
def test_the_units_of_x(solver, level, best, x0):
    def fun(x):
        return level + np.sum((x / best - 1) ** 2), 2 * (x / best - 1) / best

    result, _ = solved(solver(), fun, x0)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=1e-3)


@each_quasi_newton
@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 10, 100], [0.01]])
def test_unbounded_along_a_valley(solver, weights):
    def fun(x):
        return weights @ x[1:] ** 2 - x[0], np.append(-1, 2 * x[1:] * weights)

    result, _ = solved(solver(), fun, np.ones(len(weights) + 1))
    assert result.status is mo.Status.UNBOUNDED
    assert np.isfinite(result.x).all()


@each_quasi_newton
def test_an_infimum_that_is_not_attained(solver):
    result, _ = solved(solver(), lambda x: (np.exp(-x).sum(), -np.exp(-x)), [0.0, 1.0])
    assert result.success
    assert result.simulations < 100


@each_quasi_newton
@pytest.mark.parametrize("factor", [1e5, 1e8, -1, -1e-3])
def test_a_scaled_gradient(solver, factor):
    result, _ = solved(solver(), lambda x: (rosenbrock(x)[0], factor * rosenbrock(x)[1]), R0)
    assert result.status is mo.Status.WRONG_GRADIENT
    assert not is_to_be_accepted(result)


@each_quasi_newton
@pytest.mark.parametrize("seed", range(20))
def test_a_transposed_gradient(solver, seed):
    target = np.random.default_rng(seed).standard_normal((5, 5))
    result, _ = solved(
        solver(), lambda x: (np.sum((x - target) ** 2), 2 * (x - target).T), np.zeros((5, 5))
    )
    assert result.status is mo.Status.WRONG_GRADIENT
    assert not is_to_be_accepted(result)


@each_quasi_newton
@pytest.mark.parametrize("residual", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_a_start_at_a_computed_optimum(solver, residual, seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((50, 5))
    b = a @ rng.standard_normal(5) + residual * rng.standard_normal(50)

    def fun(x):
        return np.sum((a @ x - b) ** 2), 2 * (a @ x - b) @ a

    for x0 in np.linalg.lstsq(a, b, rcond=None)[0], solver().minimize(fun, np.zeros(5)).x:
        result, _ = solved(solver(), fun, x0)
        assert result.success
        assert result.simulations <= 12


@each_quasi_newton
@pytest.mark.parametrize("level", [5, 1000])
@pytest.mark.parametrize("start", [0, 3, -7])
def test_single_precision_ends_soon_after_the_last_gain(solver, level, start):
    w = np.logspace(0, 2, 20)

    def fun(x):
        return np.float32(level + w @ (x - 1) ** 2), 2 * w * (x - 1)

    result, recorded = solved(solver(), fun, np.full(20, start))
    assert is_to_be_accepted(result)
    assert result.f == pytest.approx(level, rel=1e-5)
    assert result.simulations - 1 - np.argmin(recorded.values) <= 15


@each_quasi_newton
@pytest.mark.parametrize(("x0", "bounds"), [(2000, (1e-8, None)), (1e4, None), (1e5, (0, None))])
def test_one_bad_search_does_not_end_the_run(solver, x0, bounds):
    def fun(x):
        return (x + 4 / x if x > 0 else math.nan), 1 - 4 / x**2

    result, _ = solved(solver(), fun, x0, bounds=bounds)
    assert result.success
    assert result.x == pytest.approx(2, rel=1e-3)


def entropy(c):
    return lambda x: (x @ np.log(x) - c @ x, np.log(x) + 1 - c)


@each_quasi_newton
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("least", [-9, -15])
def test_a_minimum_near_the_edge_of_the_domain(solver, bounds, least):
    c = np.linspace(least, 2, 10)
    result, _ = solved(solver(), entropy(c), np.ones(10), bounds=bounds)
    assert result.f == pytest.approx(-np.exp(c - 1).sum(), abs=1e-6)


@each_quasi_newton
@pytest.mark.parametrize("x0", [[1, 1], [2, 5], [0.3, 4.01]])
def test_a_minimum_on_the_edge_of_the_domain(solver, x0):
    def fun(x):
        return np.sqrt(x).sum() + (x[1] - 4) ** 2, 0.5 / np.sqrt(x) + [0, 2 * (x[1] - 4)]

    result, _ = solved(solver(), fun, x0, bounds=(0, None))
    np.testing.assert_allclose(result.x, [0, 3.873], atol=1e-3)


@pytest.mark.parametrize("n", [1, 5, 12])
def test_a_bundle_does_not_repeat_a_failure(n):
    a = np.linspace(6, 0, n)[::-1]
    result, _ = solved(mo.N1CV2(), entropy(-a), np.ones(n), bounds=(0, None))
    assert result.success
    np.testing.assert_allclose(result.x, np.exp(-1 - a), atol=1e-3)


@each_solver
@pytest.mark.parametrize("x0", [[0.1], [3, -2], R0])
def test_no_point_twice_at_the_floor(solver, x0):
    def fun(x):
        return np.sum((x * x - 2) ** 2 if solver is not mo.N1CV2 else (3 * x - 1) ** 2), (
            4 * x * (x * x - 2) if solver is not mo.N1CV2 else 6 * (3 * x - 1)
        )

    assert solved(solver(tolerance=0), fun, x0)[0].f < 1e-20
