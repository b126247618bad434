"""N1CV2 in mixed units and far from the origin, against minima from HiGHS or closed forms."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import datasets

import modulopt as mo
from benchmarks.nonsmooth_problems import PROBLEMS
from benchmarks.unit_problems import MAKERS, fit, lp_dual
from tests.problems import trial_points

ROWS = np.arange(12.0)
Y = 10 + ROWS + np.sin(3 * ROWS)
# J. W. Longley, Journal of the American Statistical Association 62 (1967): employment, and six
# series that explain it.
LONGLEY = np.array(
    [
        [60323, 83.0, 234289, 2356, 1590, 107608, 1947],
        [61122, 88.5, 259426, 2325, 1456, 108632, 1948],
        [60171, 88.2, 258054, 3682, 1616, 109773, 1949],
        [61187, 89.5, 284599, 3351, 1650, 110929, 1950],
        [63221, 96.2, 328975, 2099, 3099, 112075, 1951],
        [63639, 98.1, 346999, 1932, 3594, 113270, 1952],
        [64989, 99.0, 365385, 1870, 3547, 115094, 1953],
        [63761, 100.0, 363112, 3578, 3350, 116219, 1954],
        [66019, 101.2, 397469, 2904, 3048, 117388, 1955],
        [67857, 104.6, 419180, 2822, 2857, 118734, 1956],
        [68169, 108.4, 442769, 2936, 2798, 120445, 1957],
        [66513, 110.8, 444546, 4681, 2637, 121950, 1958],
        [68655, 112.6, 482704, 3813, 2552, 123366, 1959],
        [69564, 114.2, 502601, 3931, 2514, 125368, 1960],
        [69331, 115.7, 518173, 4806, 2572, 127852, 1961],
        [70551, 116.9, 554894, 4007, 2827, 130081, 1962],
    ]
)


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def sine_dual(decades, redundant=False, infeasible=False):
    a = np.sin(np.outer(np.arange(1, 7), np.arange(1, 25)))
    a = np.vstack([a, a[0] / 3 + a[1] / 7]) if redundant else a
    units = np.logspace(-decades / 2, decades / 2, len(a))
    return lp_dual(a, 0.3 * a.sum(axis=1), np.cos(np.arange(1, 25)), units), units


def solved(problem, solver=None, **options):
    solver = solver or mo.N1CV2(max_simulations=1500)
    fun = problem.terms if solver.model else problem.fun
    result = solver.minimize(fun, problem.x0, bounds=problem.bounds, **options)
    assert result.success
    assert result.f == pytest.approx(problem.minimum, rel=1e-6)
    return result


@pytest.mark.parametrize("ratio", [1e2, 1e4, 1e5])
@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_a_variable_in_a_tiny_unit_is_not_overlooked(ratio, tolerance):
    units = np.array([ratio, 1 / ratio])
    result = mo.N1CV2(tolerance=tolerance).minimize(
        lambda x: (1 + abs(units * x - 1).sum(), units * np.sign(units * x - 1)), [0, 0]
    )
    assert (result.success, result.f) == (True, pytest.approx(1))
    assert result.simulations < 30


@pytest.mark.parametrize("loss", ["l1", "minimax", "quantile"])
@pytest.mark.parametrize(
    ("a", "y"),
    [
        (with_intercept(5e6 + 1e5 * ROWS), Y),
        (with_intercept(2000 + ROWS, 5e6 + 1e5 * np.sin(ROWS)), Y),
        (with_intercept(LONGLEY[:, 1:]), LONGLEY[:, 0]),
        (with_intercept((wine := datasets.load_wine().data)[:, 1:]), wine[:, 0]),
        (with_intercept((raw := datasets.load_diabetes(scaled=False)).data), raw.target),
        (np.vander(np.linspace(0, 100, 30), 5), np.sin(np.arange(30) / 4)),
    ],
)
def test_raw_tables(a, y, loss):
    assert solved(fit(a, y, loss)).simulations < 200


def test_longleys_minimum_is_the_published_one():
    table = fit(with_intercept(LONGLEY[:, 1:]), LONGLEY[:, 0], "l1")
    assert table.minimum == pytest.approx(2438.779, abs=1e-3)


@pytest.mark.parametrize(("model", "decades"), [(None, 8), (mo.Disaggregated(), 6)])
@pytest.mark.parametrize("redundant", [False, True])
def test_a_dual_costs_about_what_it_does_in_one_unit(model, decades, redundant):
    mixed, alike = (solved(sine_dual(d, redundant)[0], mo.N1CV2(model=model)) for d in (decades, 0))
    assert mixed.simulations <= 2 * alike.simulations


def test_the_dual_of_an_infeasible_program_is_unbounded():
    dual, units = sine_dual(6)

    def fun(u):
        f, g = dual.fun(u)
        return f + 50 * units @ u, g + 50 * units

    assert mo.N1CV2().minimize(fun, dual.x0).status is mo.Status.UNBOUNDED


@settings(max_examples=25)
@given(st.sampled_from(list(MAKERS)), st.integers(2000, 10**6), st.floats(0, 8))
def test_the_verdict_does_not_depend_on_the_units(kind, seed, decades):
    problem = MAKERS[kind](seed, decades)
    result = mo.N1CV2().minimize(problem.fun, problem.x0, bounds=problem.bounds)
    assert result.success
    assert result.f == pytest.approx(problem.minimum, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("origin", [1e5, 1.7e9, 1e11])
@pytest.mark.parametrize("units", [1, np.logspace(-2, 2, 4)])
def test_an_x_far_from_the_origin(origin, units):
    a = np.vander(np.linspace(-1, 1, 20), 4)
    near, c = fit(a * units, np.sin(3 * a[:, 2]) + 1, "l1"), origin / units * np.ones(4)
    result = mo.N1CV2().minimize(lambda x: near.fun(x - c), c + 1 / units)
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert result.success or origin > 1e10
    assert result.f == pytest.approx(near.minimum, abs=1e-6 + 1e-14 * origin)


@pytest.mark.parametrize("seed", range(10))
def test_a_steep_start_is_not_taken_for_units(seed):
    x0 = np.random.default_rng(seed).uniform(-25, 25, 6) if seed else [-4, 23, 16, -8, 4, 13]
    with np.errstate(over="ignore"):
        result = mo.N1CV2().minimize(
            lambda x: ((np.cosh(x) + abs(x)).sum(), np.sinh(x) + np.sign(x)), x0
        )
    assert (result.success, result.f) == (True, pytest.approx(6))
    assert result.simulations < 100


def test_a_well_scaled_run_is_that_of_the_plain_metric():
    fun, x0, _ = PROBLEMS["Shor"]
    plain = mo.N1CV2(preconditioner=mo.ProximalMetric())
    np.testing.assert_array_equal(trial_points(mo.N1CV2(), fun, x0), trial_points(plain, fun, x0))


def test_a_plain_metric_and_its_subclasses_learn_nothing_and_stay_honest():
    class Mine(mo.ProximalMetric):
        pass

    dual, _ = sine_dual(8)
    for part in mo.ProximalMetric(), Mine():
        result = mo.N1CV2(preconditioner=part, max_simulations=300).minimize(dual.fun, dual.x0)
        assert result.cut_pool.scales.units.diagonal is None
        assert not result.success or result.f == pytest.approx(dual.minimum, rel=1e-6)


@pytest.mark.parametrize("model", [None, mo.Disaggregated()])
def test_it_starts_from_what_the_user_says_and_mends_it(model):
    dual, units = sine_dual(8)
    alike = solved(sine_dual(0)[0], mo.N1CV2(model=model)).simulations
    assert solved(dual, mo.N1CV2(model=model), scale=1 / units).simulations <= alike + 3
    assert solved(dual, mo.N1CV2(model=model), scale=units**-0.3).simulations <= 2.5 * alike
    rough = mo.AdaptiveProximalMetric(units**-0.6)
    assert solved(dual, mo.N1CV2(model=model, preconditioner=rough)).simulations <= 2.5 * alike


@pytest.mark.parametrize("model", [None, mo.Disaggregated()])
def test_a_save_and_a_warm_start_carry_the_metric(model, tmp_path):
    dual, solver = MAKERS["duals of inequalities"](3, 8), mo.N1CV2(model=model)
    fun, whole = dual.terms if model else dual.fun, solved(dual, solver)
    run = solver.start(dual.x0, bounds=dual.bounds)
    while not run.done:
        run.tell(*fun(run.ask()))
        run.save(tmp_path / "s")
        run = solver.resume(tmp_path / "s")
    np.testing.assert_array_equal(run.result.x, whole.x)

    no_cuts = whole.cut_pool.without(range(whole.simulations))
    solver.start(0.9 * whole.x, bounds=dual.bounds, warm_start=no_cuts).save(tmp_path / "s")
    warm = solver.resume(tmp_path / "s").minimize(fun)
    assert (warm.success, warm.f) == (True, pytest.approx(dual.minimum, rel=1e-6))
    assert warm.simulations < solved(dual._replace(x0=0.9 * whole.x), solver).simulations


def test_either_metric_resumes_the_others_save(tmp_path):
    (dual, _), path = sine_dual(8), tmp_path / "s"
    plain, adaptive = {"preconditioner": mo.ProximalMetric()}, {}
    for first, second in (plain, adaptive), (adaptive, plain):
        mo.N1CV2(**first, max_simulations=20, listeners=[mo.Checkpoint(path)]).minimize(*dual[:2])
        result = mo.N1CV2(**second).resume(path).minimize(dual.fun)
        assert (result.success, result.f) == (True, pytest.approx(dual.minimum, rel=1e-6))


def test_solvers_that_stop_differently_are_unequal():
    assert mo.N1CV2() == mo.N1CV2(tolerance=None) != mo.N1CV2(tolerance=1e-6)
    assert len({mo.N1CV2(), mo.N1CV2(), mo.N1CV2(bundle_size=100), mo.N1CV2(tolerance=1e-6)}) == 3


@pytest.mark.parametrize("name", ["Shor", "MAXQUAD", "Maxq"])
def test_the_progress_bar_does_not_jump(name):
    bar, shown = mo.ProgressBar(file=io.StringIO()), [0]
    listeners = [bar, mo.on(mo.Iterated, lambda event: shown.append(bar._bar.n))]
    assert mo.N1CV2(listeners=listeners).minimize(*PROBLEMS[name][:2]).success
    assert shown[1] < 15
    assert np.diff(shown).max() < 30
    assert shown[-1] > 50
