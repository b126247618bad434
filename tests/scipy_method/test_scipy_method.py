import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

import modulopt as mo
from tests.parts import Factored
from tests.problems import R0, rosenbrock

BOTH = pytest.mark.parametrize("method", [mo.M1QN3(), mo.VA35()])


@BOTH
@pytest.mark.parametrize(("fun", "jac"), [(rosenbrock, True), (rosen, rosen_der)])
def test_a_full_result(method, fun, jac):
    x0 = R0.copy()
    answer = minimize(fun, x0, jac=jac, method=method)
    own = method.minimize(rosenbrock, R0)
    assert isinstance(answer, optimize.OptimizeResult)
    assert (answer.success, answer.status, answer.nit) == (True, 0, own.iterations)
    assert answer.nfev == answer.njev == own.simulations
    assert answer.fun == pytest.approx(rosen(answer.x))
    assert answer.jac == pytest.approx(rosen_der(answer.x))
    assert isinstance(answer.hess_inv, LinearOperator)
    np.testing.assert_allclose(
        answer.hess_inv @ np.eye(2), np.linalg.inv(optimize.rosen_hess([1, 1])), rtol=0.2
    )
    assert "success" in repr(answer)
    np.testing.assert_array_equal(x0, R0)


def test_args_tol_and_options(capsys):
    def solve(**keywords):
        fun, jac = (lambda x, c: rosen(x - c)), (lambda x, c: rosen_der(x - c))
        return minimize(fun, R0, args=(1,), jac=jac, method=mo.M1QN3(), **keywords)

    assert solve(tol=1e-11).x == pytest.approx([2, 2])
    assert solve(tol=1e-2).nit < solve(tol=1e-8).nit
    assert (answer := solve(options={"maxiter": 3})).nit == 3
    assert (answer.success, answer.status) == (False, 1)
    assert solve(options={"maxfun": 5}).nfev == 5
    assert not capsys.readouterr().out
    solve(options={"disp": True})
    assert "CONVERGED" in capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="xatol"):
        solve(options={"xatol": 3})
    with pytest.warns(RuntimeWarning, match="hess"):
        solve(hess=optimize.rosen_hess)


def test_both_forms_of_callback_and_stop_iteration():
    points, states = [], []

    def modern(intermediate_result):
        states.append(intermediate_result)
        if len(states) == 5:
            raise StopIteration

    whole = minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), callback=points.append)
    cut = minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), callback=modern)
    assert len(points) == whole.nit
    np.testing.assert_array_equal([state.x for state in states], points[:5])
    assert (cut.success, cut.status, cut.nit, cut.fun) == (False, 99, 5, states[-1].fun)
    spoilt = minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), callback=lambda x: x.fill(0))
    assert spoilt.fun == whole.fun


@pytest.mark.parametrize("jac", [None, False, "2-point"])
def test_a_missing_subgradient_is_an_error(jac):
    with pytest.raises(ValueError, match="needs the gradient"):
        minimize(rosen, R0, jac=jac, method=mo.N1CV2())


@pytest.mark.parametrize("constraint", [{"type": "less", "fun": sum}, {"type": "eq"}])
def test_a_dict_that_is_no_constraint_is_an_error(constraint):
    with pytest.raises(ValueError, match="constraints"):
        minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), constraints=constraint)


def test_jac_means_partial_derivatives_in_any_metric():
    hessian = np.array([[4.0, 1.0], [1.0, 2.0]])

    def fun(x):
        return x @ hessian @ x / 2, hessian @ x

    method = mo.M1QN3(inner_product=mo.MatrixMetric(hessian), expected_decrease=1, max_iterations=1)
    answer = minimize(fun, [3, 1], jac=True, method=method)
    assert answer.jac == pytest.approx(hessian @ answer.x)
    np.testing.assert_allclose(answer.hess_inv @ hessian, np.eye(2), atol=1e-12)


def test_a_metric_that_cannot_map_derivatives_takes_gradients():
    method = mo.VA35(inner_product=Factored(2 * np.eye(2)))
    with pytest.raises(ValueError, match="jac_is_gradient"):
        minimize(rosenbrock, R0, jac=True, method=method)
    options = {"jac_is_gradient": True}
    answer = minimize(rosen, R0, jac=lambda x: rosen_der(x) / 4, method=method, options=options)
    assert answer.x == pytest.approx([1, 1], abs=1e-3)


def test_a_bundle_solver():
    answer = minimize(
        lambda x: (abs(x - 2).sum(), np.sign(x - 2)), R0, jac=True, method=mo.N1CV2(), tol=1e-9
    )
    assert answer.success
    assert answer.fun <= 1e-9
    assert "hess_inv" not in answer
    assert answer.modulopt.error <= 1e-9


@BOTH
def test_basinhopping(method):
    def bumpy(x):
        return x[0] ** 2 - 3 * np.cos(3 * x[0]), 2 * x + 9 * np.sin(3 * x)

    local = {"method": method, "jac": True}
    answer = optimize.basinhopping(bumpy, [6.0], 40, stepsize=2, minimizer_kwargs=local, seed=0)
    assert answer.fun == pytest.approx(-3)


def test_workers_on_a_scipy_that_lacks_them(monkeypatch):
    monkeypatch.setattr("modulopt.scipy_method.adapter.takes_workers", lambda: False)
    with pytest.warns(RuntimeWarning, match="SciPy 1.16"):
        assert minimize(rosen, [-1.2, 1], method=mo.M1QN3(), options={"workers": map}).success


@pytest.mark.parametrize("unit", [1e6, 1e9, 1e13])
def test_differences_in_large_units_give_no_false_success(unit):
    answer = minimize(lambda x: np.sum((x / [unit, 1] - 2) ** 2), [unit, 1], method=mo.M1QN3())
    assert answer.fun < 1e-6


@pytest.mark.parametrize(("option", "limit"), [("maxfun", 900), ("maxiter", 4)])
def test_a_limit_goes_by_the_name_that_the_user_set(option, limit):
    message = minimize(rosen, np.zeros(20), method=mo.M1QN3(), options={option: limit}).message
    assert f"{option} is {limit}." in message
    assert not any(word in message for word in ("max_", "resume", "warm"))


def test_better_differences_go_on_as_part_of_one_run():
    def fun(x):
        return (x - 1) ** 2 @ np.arange(1, 6) + 1 + 1e-6 * np.sin(1e12 * x.sum())

    events = []
    solver = mo.M1QN3(listeners=[events.append])
    answer = minimize(fun, np.zeros(5), method=solver, options={"eps": 1e-3})
    assert [type(e) for e in events if isinstance(e, mo.Started | mo.Finished)] == [
        mo.Started,
        mo.Finished,
    ]
    counts = [event.simulations for event in events if isinstance(event, mo.Simulated)]
    assert counts == list(range(1, answer.njev + 1))
    assert answer.nfev > 6 * answer.njev  # so some were central
    reduction = np.linalg.norm(answer.jac) / events[0].gradient_norm
    assert answer.modulopt.criterion == pytest.approx(reduction)


def test_a_step_for_each_variable_beside_one_that_is_fixed():
    options = {"finite_diff_rel_step": np.full(3, 1e-7)}
    box = [(None, None), (1, 1), (None, None)]
    assert minimize(rosen, [1.5, 1, 2], method=mo.M1QN3(), bounds=box, options=options).fun < 1e-6
