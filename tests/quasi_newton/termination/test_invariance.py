"""A verdict belongs to the problem, and not to the origin, the unit or the precision of x or f."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from benchmarks.cutest import Problem
from benchmarks.forms import FORMS
from tests import applications
from tests.problems import R0, random_convex, rosenbrock

each_solver = pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
AT_A_MINIMUM = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR


@each_solver
@given(seed=st.integers(0, 2**32), n=st.integers(1, 8), level=st.sampled_from([0, 1, -3]))
def test_every_form_of_a_problem_ends_at_its_minimum(solver, seed, n, level):
    convex, x0 = random_convex(np.random.default_rng(seed), n)
    open_side = np.full(n, np.inf)
    plain = Problem(lambda x: (convex(x)[0] + level, convex(x)[1]), x0, -open_side, open_side)
    for name, form in FORMS.items():
        with np.errstate(all="ignore"):
            result = solver().minimize(*form.of(plain)[:2])
        assert result.success or (name == "float32" and result.status in AT_A_MINIMUM), name
        assert convex(form.original(result.x))[0] < 1e-6, name


@each_solver
@pytest.mark.parametrize("origin", [1e5, 1e7, 1.7e9, [5e5, 5.2e6]])
@pytest.mark.parametrize("options", [{}, {"scale": 1}, {"bounds": (0, None)}])
def test_map_coordinates_and_dates(solver, origin, options):
    result = solver().minimize(lambda x: rosenbrock(x - origin), R0 + origin, **options)
    assert result.success
    np.testing.assert_allclose(result.x - origin, 1, atol=1e-3)


@each_solver
def test_interleaved_coordinates_in_more_variables_than_there_are_groups(solver):
    origin = np.tile([5e5, 5.2e6], 10_000)
    result = solver().minimize(lambda x: rosenbrock(x - origin), np.tile(R0, 10_000) + origin)
    assert result.success
    np.testing.assert_allclose(result.x - origin, 1, atol=1e-3)


@each_solver
@pytest.mark.parametrize("metric", [mo.DiagonalMetric([9, 1]), mo.MatrixMetric([[2, 1], [1, 3]])])
def test_a_far_origin_in_a_metric(solver, metric):
    fun = mo.with_gradient(lambda x: rosenbrock(x - 1e7), metric)
    result = solver(inner_product=metric).minimize(fun, R0 + 1e7)
    assert result.success
    np.testing.assert_allclose(result.x - 1e7, 1, atol=1e-3)


@each_solver
@pytest.mark.parametrize("origin", [1e3, 5e6, 8.5e9])
def test_the_best_x_that_can_be_written_is_a_success(solver, origin):
    def fun(x):
        off, w = x - origin - 0.3, np.array([1, 30])
        return 1 + w @ off**2, 2 * w * off

    result = solver().minimize(fun, [origin + 9] * 2)
    assert result.success
    assert result.f == pytest.approx(1, abs=1e-8)


@each_solver
@pytest.mark.parametrize(
    ("fun", "x0", "least"),
    [
        (lambda x: (((x - 1) ** 2).sum() - 3 + 1e-17, 2 * (x - 1)), [0, 0, 0], -3),
        (lambda x: (np.cos(x), -np.sin(x)), [np.pi / 2], -1),
        (lambda x: (rosenbrock(x)[0] - rosenbrock(R0)[0] + 1e-17, rosenbrock(x)[1]), R0, -24.2),
    ],
)
def test_an_f_that_starts_at_zero_but_for_rounding(solver, fun, x0, least):
    result = solver().minimize(fun, x0)
    assert result.success
    assert result.f == pytest.approx(least, rel=1e-8)


@each_solver
@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-8, 1e-12])
def test_a_small_start_beside_a_saddle(solver, size):
    result = solver().minimize(
        lambda x: ((x.prod() - 1) ** 2, 2 * (x.prod() - 1) * x[::-1]), [size, -size / 2]
    )
    assert result.f < 1e-8 if result.status in AT_A_MINIMUM else size <= 1e-8


@each_solver
def test_a_gentle_slope_at_the_origin_is_no_minimum(solver):
    result = solver().minimize(lambda x: (1 + 1e-9 * (x - 1000) ** 2, 2e-9 * (x - 1000)), [0.0])
    assert result.success
    assert result.x == pytest.approx(1000, rel=1e-3)


@each_solver
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("model", "accuracy"), [(applications.damped_wave, 1e-5), (applications.temperatures, 3e-3)]
)
@pytest.mark.sweep
def test_a_right_model_in_single_precision(solver, dtype, seed, model, accuracy):
    exact, x0 = model(seed, "f8")
    result = solver(dtype=dtype).minimize(model(seed)[0], x0)
    assert result.status in AT_A_MINIMUM
    assert result.success or "float32" in result.message
    assert "N1CV2" not in result.message
    least = mo.M1QN3().minimize(exact, x0).f
    assert exact(result.x.astype(float))[0] == pytest.approx(least, rel=accuracy)
