"""Points that look like a minimum and are none, and minima that do not look like one."""

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import rosenbrock, spread_quadratic
from tests.runs import each_quasi_newton


@each_quasi_newton
@pytest.mark.parametrize("power", [3, 4, 5])
@pytest.mark.parametrize("start", [[1, 5], [1, 6], [1.05, 8]])
def test_a_leap_onto_a_plateau_is_not_the_end(solver, power, start):
    t = np.linspace(1.3, 1.7, 6)

    def fun(x):  # near x₀ = 0 the model vanishes, and its derivatives with it
        model = (x[0] * t) ** x[1]
        r = model - (0.9 * t) ** power
        return r @ r, 2 * np.array([r @ model * x[1] / x[0], r @ (model * np.log(x[0] * t))])

    with np.errstate(all="ignore"):
        result = solver().minimize(fun, start)
    assert result.success
    np.testing.assert_allclose(result.x, [0.9, power], rtol=1e-4)


@each_quasi_newton
def test_the_last_step_on_a_quadratic_takes_two_simulations_to_confirm(solver):
    fun, x0 = spread_quadratic(5)

    def raised(x):
        f, g = fun(x)
        return f + 1, g

    guarded = solver()
    plain = attrs.evolve(guarded, stopping=guarded.stopping.test)
    assert guarded.minimize(raised, x0).simulations <= plain.minimize(raised, x0).simulations + 2


@each_quasi_newton
@pytest.mark.parametrize("height", [1, 1e10, 1e13])
def test_a_valley_that_falls_for_ever_is_unbounded_from_any_height(solver, height):
    def fun(x):
        across = x[0] + x[1]
        return across**2 + x[0] - x[1], 2 * across + np.array([1, -1])

    assert solver().minimize(fun, [height**0.5, 1]).status is mo.Status.UNBOUNDED


@each_quasi_newton
@pytest.mark.parametrize("seed", range(10))
def test_a_vast_x_does_not_make_an_exact_fit_of_an_unbounded_f(solver, seed):
    rng = np.random.default_rng(seed)
    a, tilt = rng.standard_normal((4, 5)), rng.standard_normal(5)

    def fun(x):
        r = a @ x
        return r @ r + tilt @ x, 2 * a.T @ r + tilt

    assert solver().minimize(fun, 1e4 * rng.standard_normal(5)).status is mo.Status.UNBOUNDED


@each_quasi_newton
@pytest.mark.parametrize("seed", range(10))
def test_noise_that_is_all_of_f_is_soon_noticed(solver, seed):
    rng = np.random.default_rng(seed)
    a, best = rng.standard_normal((30, 10)), rng.standard_normal(10)

    def fun(x):
        r = a @ (x - best)
        return r @ r + 1e-8 * rng.standard_normal(), 2 * a.T @ r

    result = solver().minimize(fun, np.zeros(10))
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert result.simulations < 80
    np.testing.assert_allclose(result.x, best, atol=1e-4)


@each_quasi_newton
@pytest.mark.parametrize("wall", [0.3, 0.6, 0.9])
def test_a_cliff_is_not_taken_for_noise(solver, wall):
    result = solver().minimize(lambda x: ((x[0] - 1) ** 2 + (x[0] > wall), 2 * (x - 1)), [0.0])
    if result.x[0] <= wall:
        assert not result.success
        assert "Accept" not in result.message
    assert min(abs(result.x[0] - wall), abs(result.x[0] - 1)) < 1e-5


@each_quasi_newton
@pytest.mark.parametrize("far", [1e8, 1e10, 1e12])
@pytest.mark.parametrize("start", [[-0.7, 2.3], [-1.2, 1], [3, 9], [-12, 10]])
def test_a_variable_that_came_from_afar_does_not_hide_the_others(solver, far, start):
    def fun(x):
        f, g = rosenbrock(x[:2])
        return f + x[2:] @ x[2:] / 2, np.append(g, x[2:])

    result = solver().minimize(fun, [*start, 1.3 * far, -0.3 * far])
    assert result.success
    assert result.f < 1e-3


@each_quasi_newton
def test_a_gentle_slope_is_followed(solver):
    def fun(x):
        rise = np.exp(x[1]) - 1
        return 50 * x[0] ** 4 + x[0] ** 2 + rise**2, [
            200 * x[0] ** 3 + 2 * x[0],
            2 * rise * (rise + 1),
        ]

    result = solver().minimize(fun, [3.0, -10.5])
    assert result.success
    assert result.f < 1e-6
