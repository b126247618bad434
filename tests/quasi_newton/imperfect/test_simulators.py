"""An f that is noisy or coarse, and a g that is inexact or off by a factor."""

import numpy as np
import pytest

import modulopt as mo
from benchmarks import imperfect_problems as problems
from tests.problems import rosenbrock
from tests.runs import each_quasi_newton

FORCES = {"stopping": mo.GradientBelow(), "tolerance": 1e-3, "norm": "sup"}
WEIGHTS = np.logspace(0, 2, 20)


def noisy(seed, of_g=0.0):
    rng = np.random.default_rng(seed)

    def fun(x):
        g = WEIGHTS * x
        return 10 + g @ x / 2 + 1e-4 * rng.normal(), g + of_g * rng.normal(size=20)

    return fun


@each_quasi_newton
@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"dtype": "float32"},
        {"preconditioner": mo.OperatorPreconditioner(np.diag(WEIGHTS**-0.5))},
        {"stopping": mo.GradientBelow() | mo.Stalled(0, iterations=50)},
    ],
)
@pytest.mark.parametrize("bounds", [None, (np.linspace(-1, 0.05, 20), 2)])
@pytest.mark.sweep
def test_the_slopes_lead_where_only_f_is_noisy(solver, parts, bounds):
    runs = [
        solver(**FORCES | parts).minimize(noisy(k), np.ones(20), bounds=bounds) for k in range(10)
    ]
    assert sum(result.criterion < 1e-3 and result.success for result in runs) >= 9


@each_quasi_newton
@pytest.mark.parametrize("seed", range(5))
def test_a_limit_that_a_noisy_g_cannot_meet_ends_at_the_floor(solver, seed):
    result = solver(**FORCES).minimize(noisy(seed, of_g=1e-2), np.ones(20))
    assert (result.status, result.simulations < 150) == (mo.Status.ROUNDING_FLOOR, True)


@each_quasi_newton
def test_an_adjoint_that_is_off_soon_ends_and_says_by_how_much(solver):
    fits = list(map(problems.inexact_adjoint, range(20)))
    results = [solver().minimize(fit.fun, fit.x0) for fit in fits]
    assert np.median([result.simulations for result in results]) <= 25
    for fit, result in zip(fits, results, strict=True):
        assert result.status in (mo.Status.WRONG_GRADIENT, mo.Status.CONVERGED)
        assert result.f - fit.least < 0.01 * (fit.fun(fit.x0)[0] - fit.least)
        assert not any(word in result.message for word in ("N1CV2", "noise", "precision"))
        assert result.success or "g is off by" in result.message
        assert result.message.count("check_gradient") <= 1


@pytest.mark.parametrize("factor", [0.01, 0.5, 2, 100])
@pytest.mark.parametrize("parts", [{}, {"preconditioner": mo.OperatorPreconditioner(np.eye(9))}])
def test_a_gradient_that_is_off_by_a_factor_wastes_little(factor, parts):
    def fun(x):
        return np.sum((x - 2) ** 2), factor * 2 * (x - 2)

    result = mo.M1QN3(**parts).minimize(fun, np.zeros(9))
    assert result.simulations <= 10
    assert result.f < 1e-9 or result.status is mo.Status.WRONG_GRADIENT


@each_quasi_newton
@pytest.mark.parametrize("seed", range(10))
def test_half_precision_is_rounding(solver, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(40, 8)).astype("f2"), rng.normal(size=40).astype("f2")

    def fun(x):
        r = a @ x.astype("f2") - b
        return r @ r, 2 * r @ a

    result = solver().minimize(fun, np.zeros(8))
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert result.f < 1.01 * problems.least_squares(a.astype(float), b.astype(float)).least


@each_quasi_newton
@pytest.mark.parametrize(("x0", "side"), [([0.0], 1), ([-3.0, 0.5], 1), ([0.0], -1)])
def test_a_simulator_that_fails_on_its_bound(solver, x0, side):
    def fun(x):
        if (side * x >= 1).any():
            raise mo.SimulationFailed
        return np.sum((x - 2 * side) ** 2), 2 * (x - 2 * side)

    result = solver().minimize(fun, x0, bounds=(-5, 1) if side > 0 else (-1, 5))
    assert result.status is mo.Status.SIMULATION_FAILED


@pytest.mark.parametrize(
    "kind", [problems.noisy_f, problems.trend_in_dates, problems.refit, problems.filter_as_prior]
)
def test_a_save_after_any_simulation_goes_on_bit_for_bit(kind, tmp_path):
    fit = kind(1)
    solver = mo.M1QN3(**fit.parts, max_simulations=80)
    run = solver.start(fit.x0, bounds=fit.bounds)
    resumed = solver.start(fit.x0, bounds=fit.bounds)
    while not run.done:
        assert resumed.ask().tolist() == run.ask().tolist()
        answer = fit.fun(run.ask())
        run.tell(*answer)
        resumed.tell(*answer)
        resumed.save(tmp_path / "save")
        resumed = solver.resume(tmp_path / "save")
    assert resumed.result.message == run.result.message


@pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
def test_the_slopes_keep_leading_while_g_rises_along_a_valley(solver):
    def converges(seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            f, g = rosenbrock(x)
            return f + 1e-3 * rng.standard_normal(), g

        limit = {"stopping": mo.GradientBelow(), "tolerance": 1e-4}
        return solver(**limit).minimize(fun, np.tile([-1.2, 1], 1 + seed % 5)).success

    assert sum(map(converges, range(1000, 1020))) >= 19
