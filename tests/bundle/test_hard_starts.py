"""Starts that are steep, on a wall, in a valley or warm: each gets its true status."""

import numpy as np
import pytest

import modulopt as mo
from benchmarks.nonsmooth_problems import PROBLEMS
from benchmarks.unit_problems import fit
from tests.bundle.sums import MODELS, least_misfit, oracle, terms

DAYS = np.arange(10.0)


def in_units(name, units):
    fun, _, least = PROBLEMS[name]

    def changed(x):
        with np.errstate(all="ignore"):
            f, g = fun(units * x)
            return f, g * units

    return changed, least


@pytest.mark.parametrize(("units", "x0"), [([1e-2, 1e2], [2, 2]), ([1e2, 1e-2], [2e-2, 2e2])])
def test_a_start_at_1e87_and_a_first_step_to_1e289(units, x0):
    fun, least = in_units("CB3", np.array(units))
    result = mo.N1CV2().minimize(fun, x0)
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_any_steep_start(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-2, 2, 2)
    fun, least = in_units(["CB2", "CB3"][seed % 2], units)
    result = mo.N1CV2().minimize(fun, rng.uniform(-200, 200, 2) / units)
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-6))


def test_a_restart_is_an_event_and_resumes_bit_for_bit(tmp_path):
    fun, _ = in_units("CB3", np.ones(2))
    restarts = []
    whole = mo.N1CV2(listeners=[mo.on(mo.Restarted, restarts.append)]).minimize(fun, [-150, 150])
    at = restarts[0].simulations
    mo.N1CV2(max_simulations=at, listeners=[mo.Checkpoint(tmp_path / "s")]).minimize(
        fun, [-150, 150]
    )
    resumed = mo.N1CV2().resume(tmp_path / "s").minimize(fun)
    assert (whole.success, resumed.f, resumed.simulations) == (True, whole.f, whole.simulations)


@pytest.mark.parametrize("origin", [0, 1, -1e9])
def test_a_start_on_a_wall_is_soon_given_up_wherever_it_is(origin):
    result = mo.N1CV2().minimize(
        lambda x: (origin - x[0], [-1]) if x[0] <= origin else (np.inf, None), [origin]
    )
    assert (result.status, result.f) == (mo.Status.SIMULATION_FAILED, 0)
    assert result.simulations < 50


@pytest.mark.parametrize("loss", ["l1", "quantile", "minimax"])
@pytest.mark.parametrize("dates", [1.7e9 + 86400 * DAYS, 2.46e6 + DAYS, 2000 + DAYS / 4])
def test_a_trend_in_dates(dates, loss):
    trend = fit(np.vander(dates, 2), DAYS + np.sin(5 * DAYS), loss)
    result = mo.N1CV2().minimize(trend.fun, trend.x0)
    assert (result.success, result.f) == (True, pytest.approx(trend.minimum, rel=1e-6))


@MODELS
def test_a_child_that_starts_at_its_answer_in_a_corner(model):
    fun = oracle(lambda x: (abs(x + 4), np.diag(np.sign(x + 4))), model)
    solver = mo.N1CV2(model=model)
    parent = solver.minimize(fun, [-2.0])
    child = solver.minimize(fun, parent.x, bounds=(-2, 0), warm_start=parent.cut_pool)
    assert (child.status, child.f) == (mo.Status.CONVERGED, 2)


@MODELS
@pytest.mark.parametrize("seed", range(8))
def test_the_child_of_a_parent_that_ran_off(model, seed):
    """The parent has one piece of each |r|, so it is linear, and its cuts hold for the child."""
    rng = np.random.default_rng(seed)
    heights, slopes = terms(anchor := rng.normal(size=4))
    solver = mo.N1CV2(model=model)
    parent = solver.minimize(
        oracle(lambda x: (heights + slopes @ (x - anchor), slopes), model), rng.normal(size=4)
    )
    child = solver.minimize(
        oracle(terms, model), np.zeros(4), bounds=(-0.1, 0.2), warm_start=parent.cut_pool
    )
    assert parent.status is mo.Status.UNBOUNDED
    assert (child.success, child.f) == (True, pytest.approx(least_misfit((-0.1, 0.2)), rel=1e-6))
