"""Subproblems that are solved to a gap: safe values, and what is said without them."""

import numpy as np
import pytest

import modulopt as mo
from tests.bundle.sums import DUALS, MODELS
from tests.problems import R0, rosenbrock


def cover(u):
    """The negated dual of min z₁ + z₂ with z₁ + z₂ ≥ 1, whose subproblem switches on too late."""
    z = float(u[0] > 1.1)
    return mo.Inexact(2 * z * (u[0] - 1) - u[0], safe=2 * max(u[0] - 1, 0) - u[0]), [2 * z - 1]


def to_a_gap(dual, model, gap):
    """Its solutions are those for prices that are a little off."""

    def fun(x):
        exact = dual.components(x)[0]
        shift = gap * abs(x) * np.sin(1e3 * x)
        values, rows = dual.components(x + shift)
        values = values - rows @ shift
        if model:
            return mo.Inexact(values, safe=exact), rows
        return mo.Inexact(values.sum(), safe=exact.sum()), rows.sum(axis=0)

    return fun


def test_minus_f_exceeds_the_primal_optimum_and_the_safe_value_does_not():
    result = mo.N1CV2().minimize(cover, [1.05], bounds=(0, None))
    assert -result.safe_f <= 1 < -result.f


def test_a_target_goes_by_the_safe_value():
    assert mo.N1CV2(target=-1.02).minimize(cover, [1.05]).status is not mo.Status.TARGET_REACHED
    assert mo.N1CV2(target=-0.9).minimize(cover, [1.05]).status is mo.Status.TARGET_REACHED


@MODELS
@pytest.mark.parametrize("name", DUALS)
def test_safe_values_take_the_place_of_noise(name, model):
    dual = DUALS[name]
    told = []
    solver = mo.N1CV2(model=model, listeners=[mo.on(mo.Simulated, lambda e: told.append(e.x))])
    result = solver.minimize(to_a_gap(dual, model, 0.01), dual.x0, bounds=dual.bounds)
    assert result.success
    assert result.safe_f == pytest.approx(min(dual(x)[0] for x in told), rel=1e-12)
    assert result.safe_f == pytest.approx(dual(result.safe_x)[0], rel=1e-12)
    assert -1e-9 <= (result.safe_f - dual.optimum()) / abs(dual.optimum()) < 1e-2


def test_they_are_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dual = DUALS["assignment"]
    fun = to_a_gap(dual, None, 0.03)
    whole = mo.N1CV2().minimize(fun, dual.x0)
    run = mo.N1CV2().start(dual.x0)
    while not run.done:
        run.tell(*fun(run.ask()))
        run.save("run")
        run = mo.N1CV2().resume("run")
    assert (run.result.f, run.result.safe_f) == (whole.f, whole.safe_f)


def test_no_value_is_safe_unless_it_is_said_to_be():
    result = mo.N1CV2().minimize(lambda x: (abs(x[0]), np.sign(x)), [1.0])
    assert (result.safe_f, result.safe_x) == (np.inf, None)
    unknown = mo.N1CV2().minimize(lambda x: (mo.Inexact(abs(x[0]), np.inf), np.sign(x)), [1.0])
    assert (unknown.success, unknown.safe_f) == (True, np.inf)


def test_a_safe_value_below_f_is_refused_and_loses_nothing():
    run = mo.N1CV2().start({"u": [1.0]})
    run.ask()
    with pytest.raises(ValueError, match="negate"):
        run.tell(mo.Inexact(5.0, safe=-5.1), {"u": [1.0]})
    run.tell(mo.Inexact(5.0, safe=5.1), {"u": [1.0]})
    run.stop()
    assert (run.result.safe_f, run.result.safe_x["u"]) == (5.1, pytest.approx([1]))


def test_it_passes_through_with_gradient():
    metric = mo.DiagonalMetric([3.0])
    result = mo.N1CV2(inner_product=metric).minimize(mo.with_gradient(cover, metric), [0.5])
    assert 0.85 < -result.safe_f <= 1


def wavy(x):
    r = x - [1, 2, 3]
    return 100 + abs(r).sum() - 1e-3 * np.sin(1e3 * x.sum()) ** 2, np.sign(r)


def test_a_slight_violation_is_put_down_to_inexact_subproblems():
    result = mo.N1CV2().minimize(wavy, np.zeros(3))
    assert (result.status, result.f) == (mo.Status.ROUNDING_FLOOR, pytest.approx(100, abs=2e-3))
    assert "solved only to a gap" in result.message
    assert "noise=" in result.message
    assert "check_gradient" not in result.message


def test_a_large_one_is_no_success_and_names_inexact_subproblems_first():
    result = mo.N1CV2().minimize(rosenbrock, R0)
    assert result.status is mo.Status.NOT_CONVEX
    assert result.message.index("to a gap") < result.message.index("only where f is smooth")


def test_a_larger_noise_saves_calls():
    dual = DUALS["assignment"]

    def fun(x):
        told, g = to_a_gap(dual, None, 1e-3)(x)
        return told.f, g

    fine, coarse = (mo.N1CV2(noise=noise).minimize(fun, dual.x0) for noise in (1e-4, 3e-2))
    assert (fine.success, coarse.success) == (True, True)
    assert coarse.simulations < 0.9 * fine.simulations
