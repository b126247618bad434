import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import modulopt as mo
from benchmarks.inversion_problems import matern
from tests.problems import Recorded, metric_factor, random_convex, trial_points


def solver_with(operator, **settings):
    return mo.M1QN3(preconditioner=mo.OperatorPreconditioner(operator), **settings)


@pytest.mark.parametrize("n", [128, 512, 2048])
def test_the_count_does_not_depend_on_the_mesh(n):
    fun, x0, prior, _, least = matern(n)
    result = solver_with(prior).minimize(recorded := Recorded(fun), x0)
    assert result.success
    assert min(recorded.values[:30]) - least <= 1e-8 * (recorded.values[0] - least)


@pytest.mark.parametrize("wrap", [np.array, sparse.csr_array, aslinearoperator, lambda b: b.dot])
@pytest.mark.parametrize("metric", [mo.Euclidean(), mo.DiagonalMetric(np.arange(1.0, 7))])
def test_it_is_the_run_with_the_identity_in_whitened_variables(wrap, metric):
    (fun, x0), root = random_convex(np.random.default_rng(0), 6), metric_factor(6)

    def whitened(z):
        f, g = fun(root @ z)
        return f, root.T @ g

    settings = {"expected_decrease": 1, "max_simulations": 9}
    solver = solver_with(wrap(root @ root.T), inner_product=metric, **settings)
    expected = (
        trial_points(solver_with(np.eye(6), **settings), whitened, np.linalg.solve(root, x0))
        @ root.T
    )
    points = trial_points(solver, mo.with_gradient(fun, metric), x0)
    np.testing.assert_allclose(points, expected, atol=1e-9)


def test_a_save_resumes(tmp_path):
    fun, x0, prior, *_ = matern(64)
    run = solver_with(prior).start(x0)
    for _ in range(5):
        run.tell(*fun(run.ask()))
    run.save(tmp_path / "save")
    resumed = solver_with(prior).resume(tmp_path / "save")
    assert (resumed.minimize(fun).x == run.minimize(fun).x).all()


@pytest.mark.parametrize(
    ("operator", "bounds", "words"),
    [
        (np.eye(3), (0, None), "x has 2 unknowns"),
        (np.eye(3), None, r"shape \(3, 3\), but x has 2 unknowns"),
        ([[1, 1], [0, 1]], None, "not symmetric"),
        (lambda v: v[:1], None, "returned has shape"),
        (lambda v: v * np.nan, None, "not finite"),
    ],
)
def test_refusals(operator, bounds, words):
    with pytest.raises(ValueError, match=words):
        solver_with(operator).minimize(lambda x: (x @ x, 2 * x), [1, 2], bounds=bounds)


def test_a_negative_operator_is_no_success():
    result = solver_with(-np.eye(2)).minimize(lambda x: (x @ x, 2 * x), [1, 2])
    assert result.status is mo.Status.NO_DESCENT


def test_a_metric_from_a_linear_operator():
    (fun, x0), root = random_convex(np.random.default_rng(0), 6), metric_factor(6)
    runs = []
    for matrix in root.T @ root, aslinearoperator(root.T @ root):
        metric = mo.MatrixMetric(matrix)
        solver = mo.VA35(inner_product=metric, max_simulations=9)
        runs.append(trial_points(solver, mo.with_gradient(fun, metric), x0))
    np.testing.assert_allclose(*runs, atol=1e-8)
    with pytest.raises(ValueError, match="ScalarPreconditioner"):
        mo.M1QN3(inner_product=metric, preconditioner=mo.DiagonalPreconditioner())
    for matrix, words in (root, "not symmetric"), (-np.eye(2), "not positive"):
        with pytest.raises(ValueError, match=words):
            mo.MatrixMetric(aslinearoperator(matrix))
