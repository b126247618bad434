import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, metric_factor, rosenbrock, spread_quadratic
from tests.runs import each_quasi_newton

FAR = [-100.0, 100.0]


class Discrepancy(mo.StoppingTest):
    def met(self, iterate):
        f, g = rosenbrock(iterate.x)
        assert (iterate.f, iterate.g.tolist()) == (f, g.tolist())
        assert not iterate.x.flags.writeable
        return iterate.f < 0.3


@each_quasi_newton
@pytest.mark.parametrize("bounds", [None, (-2, 0.8)])
def test_a_users_test_is_a_success_at_the_first_iterate_that_meets_it(solver, bounds):
    history = mo.History()
    result = solver(stopping=Discrepancy(), listeners=[history]).minimize(
        rosenbrock, R0, bounds=bounds
    )
    assert result.success
    assert history.rows[-2].f >= 0.3 > result.f


@each_quasi_newton
def test_a_test_that_is_never_met_is_no_success(solver):
    class Never(mo.StoppingTest):
        def met(self, iterate):
            return False

    for test in Never(), mo.Guarded(Never()):
        for x0 in R0, [1, 1]:
            assert solver(stopping=test).minimize(rosenbrock, x0).status is mo.Status.ROUNDING_FLOOR


def test_a_test_that_forgets_to_answer():
    class Silent(mo.StoppingTest):
        def met(self, iterate):
            pass

    with pytest.raises(TypeError, match=r"Silent\.met must return True or False"):
        mo.M1QN3(stopping=Silent()).minimize(rosenbrock, R0)


@each_quasi_newton
@pytest.mark.parametrize("tolerance", [5, 0.05])
def test_gradient_below(solver, tolerance):
    history = mo.History()
    settings = {"tolerance": tolerance, "norm": "sup", "listeners": [history]}
    result = solver(stopping=mo.GradientBelow(), **settings).minimize(rosenbrock, FAR)
    assert result.success
    assert result.criterion == abs(result.g).max() < tolerance <= history.rows[-2].criterion


def test_a_loose_tolerance_gets_just_what_it_asks():
    guarded = mo.M1QN3(tolerance=1e-2)
    plain = attrs.evolve(guarded, stopping=mo.GradientReduction())
    problem = spread_quadratic(30)
    assert guarded.minimize(*problem).simulations == plain.minimize(*problem).simulations


@pytest.mark.parametrize(
    "metric", [mo.DiagonalMetric([1e-4, 9]), mo.FactoredMetric(metric_factor(2))]
)
def test_the_guard_in_a_metric(metric):
    solver, fun = mo.M1QN3(inner_product=metric), mo.with_gradient(rosenbrock, metric)
    assert attrs.evolve(solver, stopping=mo.GradientReduction()).minimize(fun, FAR).f > 1
    result = solver.minimize(fun, FAR)
    assert result.success
    assert result.f < 1e-6


def test_a_save_goes_on_under_another_test(tmp_path):
    path = tmp_path / "run"
    early = mo.M1QN3(stopping=mo.GradientReduction(), listeners=[mo.Checkpoint(path)])
    assert early.minimize(rosenbrock, FAR).f > 1
    assert mo.M1QN3().resume(path).minimize(rosenbrock).f == mo.M1QN3().minimize(rosenbrock, FAR).f
    absolute = mo.M1QN3(stopping=mo.GradientBelow(), tolerance=1e-3)
    assert np.linalg.norm(absolute.resume(path).minimize(rosenbrock).g) < 1e-3


def test_without_restart_the_first_failed_search_is_the_end():
    def fun(x):
        return (x[0] + 4 / x[0], 1 - 4 / x**2) if x[0] > 0 else (np.nan, x)

    assert mo.VA35(restart=False).minimize(fun, [1e4]).status is mo.Status.SIMULATION_FAILED
    assert mo.VA35().minimize(fun, [1e4]).success
