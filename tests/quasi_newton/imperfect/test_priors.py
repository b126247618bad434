"""Priors that are not positive, or are too ill-conditioned; and subproblems that say to stay."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds

import modulopt as mo
from benchmarks import imperfect_problems as problems
from tests.runs import each_quasi_newton

AT_A_MINIMUM = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR


def near(target):
    return lambda x: (np.sum((x - target) ** 2), 2 * (x - target))


@each_quasi_newton
@pytest.mark.parametrize("target", [[1, 2], [0.1, 1]])  # at the second, g·B g is 0 at x0
def test_a_slightly_negative_prior_is_shifted_and_the_message_says_so(solver, target):
    prior = mo.OperatorPreconditioner(np.diag([1, -0.01]))
    result = solver(preconditioner=prior).minimize(near(np.array(target)), np.zeros(2))
    assert (result.success, result.f < 1e-9) == (True, True)
    assert ("not positive" in result.message, "singular" in result.message) == (True, False)


@each_quasi_newton
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sweep
def test_a_filter_whose_kernel_is_cut_off(solver, seed):
    fit = problems.filter_as_prior(seed)
    result = solver(**fit.parts).minimize(fit.fun, fit.x0)
    assert fit.is_solved_at(result.f)


@each_quasi_newton
@pytest.mark.parametrize("bounds", [None, (-5, 5)])
@pytest.mark.parametrize("target", [[1, 2], [1, 1]])
def test_a_prior_that_is_far_from_positive_is_named(solver, bounds, target):
    prior = mo.OperatorPreconditioner(np.diag([1, -1]))
    result = solver(preconditioner=prior).minimize(near(np.array(target)), [0, 0], bounds=bounds)
    assert result.success or "B is not positive" in result.message
    assert result.f < 1e-9 if result.success else result.status is mo.Status.NO_DESCENT


def test_such_a_filter_with_fixed_rows():
    products = []

    def smooth(v):
        products.append(1)
        return gaussian_filter(v, 3)

    depth = np.arange(12)[:, None] + np.zeros(12)
    side = np.where(depth < 3, 0, 5)
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(smooth))
    result = solver.minimize(near(depth / 12), np.zeros((12, 12)), bounds=(-side, side))
    assert (result.success, result.f) == (True, pytest.approx(5 / 12, rel=1e-4))
    assert len(products) < 10_000


@each_quasi_newton
@pytest.mark.parametrize(("size", "length"), [(5, 10), (8, 10), (14, 3), (24, 10)])
def test_a_smooth_prior_in_single_precision_is_not_called_singular(solver, size, length):
    cells = np.arange(size)
    prior = np.exp(-(((cells - cells[:, None]) / length) ** 2)) + 1e-6 * np.eye(size)
    precision = np.linalg.inv(prior)

    def fun(x):
        return x @ precision @ x / 2, precision @ x

    parts = {"preconditioner": mo.OperatorPreconditioner(prior), "dtype": "float32"}
    result = solver(**parts).minimize(fun, 1.0 * (cells == 0), bounds=(0, None))
    assert (result.status in AT_A_MINIMUM, result.f < 1e-6) == (True, True)


@each_quasi_newton
def test_a_subproblem_whose_answer_is_to_stay(solver):
    metric = mo.MatrixMetric([[2.0, -1], [-1, 2]])
    fun = mo.with_gradient(lambda x: ([4, 2] @ (x - 2) ** 2, [8, 4] * (x - 2)), metric)
    result = solver(inner_product=metric).minimize(fun, [2.0, 1.0], bounds=Bounds(ub=[np.inf, 1]))
    assert (result.status in AT_A_MINIMUM, result.f) == (True, 2)


@each_quasi_newton
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("as_prior", [False, True])
def test_and_so_a_start_at_the_minimum_in_a_box_is_no_failure(solver, seed, as_prior):
    rng = np.random.default_rng(seed)
    matrix = 2.1 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    metric = mo.Euclidean() if as_prior else mo.MatrixMetric(matrix)
    parts = {"preconditioner": mo.OperatorPreconditioner(np.linalg.inv(matrix))} if as_prior else {}
    fun = mo.with_gradient(near(rng.normal(size=6)), metric)
    x = np.ones(6)
    for _ in range(3):
        result = solver(inner_product=metric, **parts).minimize(fun, x, bounds=(0, None))
        assert result.status in AT_A_MINIMUM
        x = result.x
