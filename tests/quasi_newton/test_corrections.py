"""What M1QN3's default search adds to the manual's method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from tests.problems import R0, random_convex, random_factor, rosenbrock, trial_points

seeds = st.integers(0, 2**32 - 1)
CORRECTING = mo.Mlis3(correct_pairs=True)


class Noting(mo.ScalarPreconditioner):
    def __init__(self):
        object.__setattr__(self, "pairs", [])

    def update(self, state, space, pair):
        self.pairs.append(pair._replace(s=pair.s.copy(), y=pair.y.copy()))
        return pair.scaling


def learnt(fun, x0, bounds=None, **settings):
    solver = mo.M1QN3(preconditioner=Noting(), **{"line_search": CORRECTING, **settings})
    return solver.preconditioner.pairs, solver.minimize(fun, x0, bounds=bounds)


@given(seeds, st.sampled_from([1, 2, 10]), st.sampled_from([None, (-0.5, 0.5)]))
def test_w_is_the_dense_bfgs_matrix_of_the_corrected_pairs(seed, m, bounds):
    rng, n = np.random.default_rng(seed), 7
    (fun, x0), weights = random_convex(rng, n), rng.uniform(0.3, 3, n)
    metric = mo.DiagonalMetric(weights)
    settings = {"inner_product": metric, "memory": mo.CoreMemory(m), "max_iterations": 12}
    pairs, result = learnt(mo.with_gradient(fun, metric), x0, bounds, tolerance=1e-4, **settings)
    dense = np.eye(n) * (pairs[-1].scaling if pairs else 1)
    for s, y, curvature, _ in pairs[-m:]:
        assert curvature == pytest.approx(s @ (weights * y), rel=1e-8)
        left = np.eye(n) - np.outer(s, weights * y) / curvature
        right = np.eye(n) - np.outer(y, weights * s) / curvature
        dense = left @ dense @ right + np.outer(s, weights * s) / curvature
    ours = np.transpose([result.inverse_hessian @ v for v in np.eye(n)])
    np.testing.assert_allclose(ours, dense, atol=1e-8 * abs(dense).max())


@pytest.mark.parametrize("search", [CORRECTING, mo.MoreThuente(correct_pairs=True)])
@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
@pytest.mark.parametrize("seed", range(4))
def test_on_a_quadratic_the_pairs_are_exact_and_conjugate(search, bounds, seed):
    rng = np.random.default_rng(seed)
    root = random_factor(rng, 30)
    hessian, x0 = root.T @ root, rng.standard_normal(30)
    pairs, _ = learnt(
        lambda x: (x @ hessian @ x / 2, hessian @ x),
        x0,
        bounds,
        line_search=search,
        max_iterations=8,
    )
    steps = np.array([pair.s / np.sqrt(pair.curvature) for pair in pairs])
    np.testing.assert_allclose(steps @ hessian @ steps.T, np.eye(8), atol=1e-8)
    for pair in pairs:
        np.testing.assert_allclose(pair.y, hessian @ pair.s, atol=1e-10)


def test_on_a_cubic_the_pair_has_the_curvature_at_the_new_point():
    (pair,), result = learnt(lambda x: (x[0] ** 3 - x[0], 3 * x**2 - 1), [3.0], max_iterations=1)
    assert pair.y / pair.s == pytest.approx(6 * result.x)


def test_values_that_may_be_noise_do_not_stiffen_a_pair():
    (pair,), result = learnt(
        lambda x: (1e12 + x[0] ** 3 - x[0], 3 * x**2 - 1), [3.0], max_iterations=1
    )
    assert pair.s == pytest.approx(result.x - 3)


@pytest.mark.parametrize("power", [3, 4, 8])
def test_the_power_law_retreats_to_the_minimum_of_a_power(power):
    search, line, step = mo.Mlis3(power_law=True), mo.Line(0.0, -1.0), 50.0
    wall = mo.Trial(step, step**power / power - step, step ** (power - 1) - 1)
    assert search.judge(line, search.start(line), wall) == pytest.approx(1)


def test_the_defaults_do_not_depend_on_the_units_of_f():
    scaled = trial_points(mo.M1QN3(), lambda x: tuple(2.0**80 * v for v in rosenbrock(x)), R0)
    np.testing.assert_array_equal(scaled, trial_points(mo.M1QN3(), rosenbrock, R0))


def test_a_flag_is_true_or_false():
    with pytest.raises(TypeError, match="correct_pairs must be True or False"):
        mo.Mlis3(correct_pairs="no")
