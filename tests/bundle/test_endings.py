"""How N1CV2 ends: its table, oracles that fail, and minima at infinity."""

import numpy as np
import pytest

import modulopt as mo
from modulopt.bundle.termination.decision import Action, Facts, decide
from tests.problems import Recorded

Status = mo.Status


@pytest.mark.parametrize(
    ("facts", "status"),
    [
        ("target_reached cut_above_f stuck", Status.TARGET_REACHED),
        ("certified blocked diverging", Status.CONVERGED),
        ("test_met cut_above_f", Status.CONVERGED),
        ("diverging stuck", Status.UNBOUNDED),
        ("blocked cut_above_f within_noise", None),
        ("certified cut_above_f", Status.NOT_CONVEX),
        ("stuck within_noise blocked", Status.SIMULATION_FAILED),
        ("stuck blocked cut_above_f slightly", Status.SIMULATION_FAILED),
        ("certified cut_above_f slightly", Status.ROUNDING_FLOOR),
        ("stuck within_noise", Status.ROUNDING_FLOOR),
        ("stuck within_noise may_restart", Status.ROUNDING_FLOOR),
        ("stuck may_restart", Action.RESTART),
        ("stuck cut_above_f slightly", Status.SUBPROBLEM_FAILED),
        ("stuck", Status.SUBPROBLEM_FAILED),
        ("unresolved", Status.X_RESOLUTION),
    ],
)
def test_each_row_of_the_table(facts, status):
    assert decide(Facts(**dict.fromkeys(facts.split(), True))) is status


def counted(fun, x0, model=None, **options):
    """The result, and the number of calls that failed."""
    failures = []
    note = mo.on(mo.Simulated, lambda event: failures.append(event.f is None))
    with np.errstate(all="ignore"):
        result = mo.N1CV2(model=model, listeners=[note]).minimize(fun, x0, **options)
    return result, sum(failures)


@pytest.mark.parametrize("n", [4, 8, 12])
@pytest.mark.parametrize(("side", "origin"), [(1, 0), (-1, 0), (1, 1e3)])
def test_an_entropy_that_fails_on_its_bound(n, side, origin):
    a = np.linspace(0, 7, n)

    def fun(x):
        z = side * (x - origin)
        return z @ np.log(z) + a @ z, side * (np.log(z) + 1 + a)

    bounds = (origin, None) if side > 0 else (None, origin)
    result, failed = counted(fun, np.full(n, origin + side), bounds=bounds)
    least = -np.exp(-1 - a).sum()
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-6))
    assert failed <= 6
    assert result.simulations < 40 * n


@pytest.mark.parametrize("model", [None, mo.Disaggregated()])
def test_roots_whose_slope_is_infinite_on_the_bound(model):
    a = np.array([1.0, 3, 10, 30, 100])

    def terms(x):
        return a * x - 2 * np.sqrt(x), np.diag(a - x**-0.5)

    fun = terms if model else lambda x: (terms(x)[0].sum(), a - x**-0.5)
    result, failed = counted(fun, np.ones(5), model, bounds=(0, None))
    assert (result.success, result.f) == (True, pytest.approx(-(1 / a).sum(), rel=1e-6))
    assert (failed <= 5, result.simulations < 100) == (True, True)


@pytest.mark.parametrize("budget", range(3, 30, 2))
def test_the_certificate_holds_up_to_a_bound_that_is_shut(budget):
    def fun(x):
        return x @ [1, 2] if x.min() > 0 else np.nan, [1, 2]

    result = mo.N1CV2(max_simulations=budget).minimize(fun, [3.0, 1], bounds=(0, None))
    assert result.f - result.error - result.aggregate @ result.x <= 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_a_hidden_wall_is_not_rounding(seed):
    rng = np.random.default_rng(seed)
    c, x0 = (rng.uniform(1, 4, 3), rng.uniform(1, 5, 3)) if seed else (np.arange(1.0, 4), [1, 3, 5])
    above = lambda x: (c @ x if x.sum() >= 1 else np.nan, c)  # noqa: E731
    beyond = lambda x: (-c @ x if x.sum() <= 2 else np.inf, -c)  # noqa: E731
    for fun, start, least in (above, x0, c.min()), (beyond, np.zeros(3), -2 * c.max()):
        result, _ = counted(fun, start, bounds=(0, None))
        if result.f > least + 1e-5:
            assert result.status is Status.SIMULATION_FAILED
            assert "accept" not in result.message.lower()


@pytest.mark.parametrize("huge", [1e10, 1e25])
def test_a_huge_f_says_that_it_cannot_compute(huge):
    def fun(x):
        return ((10 * x - np.log(x)).sum(), 10 - 1 / x) if x.min() > 0 else (huge, [0, 0])

    result = mo.N1CV2().minimize(fun, [0.5, 0.6])
    assert result.success
    np.testing.assert_allclose(result.x, 0.1, rtol=1e-2)
    assert "exactly 0 at x0" in mo.N1CV2().minimize(fun, [-0.5, 0.6]).message


def separable(x):
    a = np.array([[1, 2], [2, 0.5], [3, -1], [0.2, 1]])
    return np.logaddexp(0, -a @ x).sum(), -(1 / (1 + np.exp(a @ x))) @ a


@pytest.mark.parametrize(
    ("fun", "x0", "bounds"),
    [
        (lambda x: (np.exp(-x).sum(), -np.exp(-x)), [0], None),
        (lambda x: (np.exp(-x).sum(), -np.exp(-x)), [0, 3, -2], None),
        (lambda x: (1e30 * np.exp(-x).sum(), -1e30 * np.exp(-x)), [0], None),
        (separable, [0, 0], None),
        (lambda x: (1 / x, -(x**-2)), [1], (0.1, None)),
        (lambda x: (x**-0.5, -0.5 * x**-1.5), [1], (0.1, None)),
    ],
)
def test_a_minimum_at_infinity(fun, x0, bounds):
    recorded = Recorded(fun)
    result, _ = counted(recorded, x0, bounds=bounds)
    assert (result.success, result.simulations < 300) == (True, True)
    assert result.f < 1e-12 * recorded.values[0]
    with np.errstate(all="ignore"):
        endless = mo.N1CV2(tolerance=0, max_simulations=1500).minimize(fun, x0, bounds=bounds)
    assert endless.status is not Status.UNBOUNDED


def test_a_slow_fall_is_unbounded_unless_a_bound_stops_it():
    def fun(x):
        return 5 - np.log(x), -1 / x

    assert counted(fun, [1], bounds=(0.1, None))[0].status is Status.UNBOUNDED
    assert counted(lambda x: (-x, [-1]), [0.5], bounds=(0, 1e40))[0].x == 1e40


def test_declared_noise_does_not_lead_back_to_a_failed_point_for_ever():
    def fun(x):
        return (abs(x - 1).sum(), np.sign(x - 1)) if x[0] < 0.5 else (np.inf, None)

    result = mo.N1CV2(noise=1e-3).minimize(fun, np.tile([-1.2, 1.0], 3))
    assert result.status is Status.SIMULATION_FAILED


def test_each_save_of_an_ill_conditioned_fit_goes_on_as_its_run_does(tmp_path):
    """This run is stuck at one centre, whose looser tolerance must not pass on to the next."""
    rng = np.random.default_rng(267)
    rng.integers(2, 7)
    rng.standard_normal((12, 4))
    a = np.vander(np.linspace(1900, 2000, 12) / 100, 4)
    b = rng.standard_normal(12)
    run = mo.N1CV2().start(np.zeros(4))
    while not run.done:
        residual = a @ run.ask() - b
        run.tell(abs(residual).sum(), np.sign(residual) @ a)
        run.save(tmp_path / "save")
        resumed = mo.N1CV2().resume(tmp_path / "save")
        assert resumed.done == run.done
        assert run.done or resumed.ask().tolist() == run.ask().tolist()
    assert resumed.result.criterion == run.result.criterion
