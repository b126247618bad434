import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modulopt as mo
from benchmarks.nonsmooth_problems import HAS_DATA, PROBLEMS
from tests.convex import fit, max_of_pieces
from tests.parts import Factored
from tests.problems import R0, Recorded, random_factor, rosenbrock, trial_points

seeds = st.integers(0, 2**32 - 1)
WAYS_OUT = [
    "converged",
    "iterations",
    "simulations",
    "stop",
    "failure",
    "resolution",
    "target",
    "floor",
]


@pytest.mark.parametrize("way_out", WAYS_OUT)
@settings(max_examples=20)
@given(seeds, st.integers(1, 6), st.booleans(), st.sampled_from([2, 4, 100]), st.integers(1, 30))
@pytest.mark.sweep
def test_the_certificate_holds_on_every_way_out(way_out, seed, n, quadratic, size, count):
    rng = np.random.default_rng(seed)
    metric = mo.FactoredMetric(random_factor(rng, n))
    fun, x0 = max_of_pieces(rng, n, quadratic)
    fun, subgradients = mo.with_gradient(fun, metric), []

    def oracle(x):
        subgradients.append(np.zeros(n))
        if len(subgradients) > count and way_out in ("stop", "failure"):
            raise mo.StopOptimization if way_out == "stop" else mo.SimulationFailed
        f, subgradients[-1] = fun(x)
        return f, subgradients[-1]

    limits = {"max_simulations": 150} | {
        "iterations": {"max_iterations": count},
        "simulations": {"max_simulations": count},
        "resolution": {"x_resolution": 0.1},
        "target": {"target": fun(x0)[0] - 1},
        "floor": {"tolerance": 0},
    }.get(way_out, {})
    result = mo.N1CV2(inner_product=metric, bundle_size=size, **limits).minimize(oracle, x0)
    assert result.status is not mo.Status.NOT_CONVEX
    assert result.cuts <= size
    assert result.f == fun(result.x)[0] <= fun(x0)[0]
    for step in rng.standard_normal((30, n)) * np.logspace(-6, 1, 30)[:, None]:
        bound = result.f - result.error + metric.prosca(result.aggregate, step)
        assert fun(result.x + step)[0] >= bound - 1e-12
    assert result.weights.min() >= 0
    assert result.weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(result.weights @ subgradients, result.aggregate, atol=1e-10)


@pytest.mark.parametrize("kind", ["l1", "minimax"])
@pytest.mark.parametrize("f_scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize("x_scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize("wrong_by", [None, 1e-6, 1, 1e6])
@pytest.mark.sweep
def test_success_means_the_accuracy_asked_for(kind, f_scale, x_scale, wrong_by):
    for seed, accuracy in enumerate([1e-2, 1e-4, 1e-7]):
        fun, minimum = fit(kind, seed)

        def scaled(x, fun=fun):
            f, g = fun(x / x_scale)
            return f_scale * f, f_scale / x_scale * g

        df1 = wrong_by and wrong_by * f_scale * (fun(np.zeros(6))[0] - minimum)
        solver = mo.N1CV2(tolerance=accuracy * f_scale, expected_decrease=df1)
        result = solver.minimize(scaled, np.zeros(6))
        assert result.success
        assert result.f / f_scale - minimum <= 3 * accuracy


def test_a_timid_first_step_on_a_kink_is_no_success():
    def fun(x):
        return abs(x[0]) + 0.1 * abs(x[1] - 5), np.array(
            [1 if x[0] >= 0 else -1, 0.1 * np.sign(x[1] - 5)]
        )

    result = mo.N1CV2(expected_decrease=1e-9).minimize(fun, [0, 0])
    assert result.success
    assert result.f < 3e-6


@pytest.mark.parametrize(
    "name", ["CB2", "Mifflin1", "Shor", "MAXQUAD", "Goffin", "L1HILB", "TR48", "HK-kroA100"]
)
def test_known_optima(name):
    if name not in PROBLEMS and not HAS_DATA:
        pytest.skip("needs the public data in the folder that MODULOPT_DATA names")
    fun, x0, optimum = PROBLEMS[name]
    result = mo.N1CV2().minimize(fun, x0)
    assert result.success
    assert result.f == pytest.approx(optimum, abs=3e-6)


@pytest.mark.parametrize("name", ["CB3", "DEM", "LQ", "Shor"])
def test_two_cuts_are_enough_to_converge(name):
    fun, x0, optimum = PROBLEMS[name]
    result = mo.N1CV2(bundle_size=2, target=optimum + 1e-2).minimize(fun, x0)
    assert (result.status, result.cuts) == (mo.Status.TARGET_REACHED, 2)


@given(seeds)
def test_a_metric_is_a_change_of_variables_and_so_is_a_diagonal(seed):
    rng = np.random.default_rng(seed)
    (fun, x0), scales = max_of_pieces(rng, 4, True), rng.uniform(0.2, 5, 4)
    common = {"max_simulations": 10, "expected_decrease": 1, "preconditioner": mo.ProximalMetric()}

    def changed(z):
        f, g = fun(z / scales)
        return f, g / scales

    expected = trial_points(mo.N1CV2(**common), changed, scales * x0) / scales
    gradient = mo.with_gradient(fun, mo.DiagonalMetric(scales**2))
    for parts, simulator in [
        ({"inner_product": Factored(np.diag(scales))}, gradient),
        ({"preconditioner": mo.ProximalMetric(scales**-2)}, fun),
        ({"preconditioner": mo.UserDiagonal(7 * scales**-2)}, fun),
    ]:
        np.testing.assert_allclose(
            trial_points(mo.N1CV2(**common | parts), simulator, x0), expected, atol=1e-6
        )


def test_the_target_stops_at_the_first_value_that_reaches_it():
    fun, x0, _ = PROBLEMS["Shor"]
    recorded = Recorded(fun)
    result = mo.N1CV2(target=23).minimize(recorded, x0)
    assert (result.status, result.success) == (mo.Status.TARGET_REACHED, True)
    assert result.f == recorded.values[-1] <= 23 < min(recorded.values[:-1])


def test_events():
    events = []
    for name in "L1HILB", "Shor":
        fun, x0, _ = PROBLEMS[name]
        search = mo.CurveSearch(flatness=5)
        mo.N1CV2(
            line_search=search, bundle_size=5, max_iterations=60, listeners=[events.append]
        ).minimize(fun, x0)
    assert {type(event) for event in events} == {
        *(mo.Started, mo.Simulated, mo.CurveTried, mo.BundleCompressed, mo.Finished),
        *(mo.DescentStep, mo.NullStep, mo.CuttingPlaneStep, mo.CutsWeighed),
    }
    assert {e.merged for e in events if isinstance(e, mo.BundleCompressed)} == {False, True}


def test_a_function_that_is_not_convex_is_a_warning_and_no_success(caplog):
    with caplog.at_level(logging.WARNING):
        result = mo.N1CV2(listeners=[mo.LoggingListener()]).minimize(rosenbrock, R0)
    assert isinstance(caplog.records[0].event, mo.ConvexityViolated)
    assert result.status is mo.Status.NOT_CONVEX


def test_a_minimum_on_the_edge_of_the_domain_blames_the_simulator():
    result = mo.N1CV2().minimize(lambda x: (x[0] if x[0] >= 1 else np.nan, [1]), [2.5])
    assert result.status is mo.Status.SIMULATION_FAILED
    assert result.x == pytest.approx([1])


def test_a_subclass_of_the_search():
    class Plain(mo.CurveSearch):
        def judge(self, state, trial):
            moves = trial.decrease >= trial.predicted / 10
            return mo.CurveVerdict.DESCENT if moves else mo.CurveVerdict.NULL

    fun, x0, optimum = PROBLEMS["Shor"]
    result = mo.N1CV2(line_search=Plain()).minimize(fun, x0)
    assert result.f == pytest.approx(optimum)
    assert result.iterations == result.simulations - 1


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"line_search": mo.Mlis3()}, "need not go downhill"),
        ({"preconditioner": mo.DiagonalPreconditioner()}, "no quasi-Newton pairs"),
        ({"preconditioner": mo.UserDiagonal(abs)}, "never changes"),
        ({"bundle_size": 1}, "bundle_size must be at least 2"),
        (
            {"inner_product": Factored(np.eye(2)), "preconditioner": mo.ProximalMetric([1, 2])},
            "basis",
        ),
    ],
)
def test_a_part_that_makes_no_sense_is_refused_with_the_reason(parts, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mo.N1CV2(**parts)


def test_quasi_newton_solvers_refuse_the_curved_search():
    with pytest.raises(TypeError, match="LineSearch, not CurveSearch"):
        mo.M1QN3(line_search=mo.CurveSearch())
