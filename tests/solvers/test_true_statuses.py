"""Inputs on which a status was once untrue, and others of their kinds."""

import copy
import math
import os
import pickle
import signal

import attrs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import rosen, rosen_der

import modulopt as mo
from tests.problems import R0, Recorded, rosenbrock, spread_quadratic, trial_points
from tests.solvers.test_field_failures import curved, each_quasi_newton, each_solver, sphere


def solved(solver, fun, x0, **options):
    """The result of a run that must not simulate any point twice."""

    def quiet(x):
        with np.errstate(all="ignore"):
            return fun(x)

    recorded = Recorded(quiet)
    result = solver.minimize(recorded, x0, **options)
    assert len({point.tobytes() for point in recorded.points}) == result.simulations
    return result, recorded


def times(c, fun):
    return lambda x: tuple(c * part for part in fun(x))


def advises_accepting(result):
    return result.success or "accept" in result.message.lower()


@each_quasi_newton
@pytest.mark.parametrize("c", [1, 1e-9, 1e9])
@pytest.mark.parametrize("x0", [[30, 30, 30], [-50, 50], [100, -100]])
def test_a_poor_start(solver, c, x0):
    fun = times(c, lambda x: (rosen(x), rosen_der(x)))
    ten, default = (solved(s, fun, x0)[0] for s in (solver(memory=mo.CoreMemory(10)), solver()))
    assert (ten.success, default.success) == (True, True)
    np.testing.assert_allclose(ten.x, 1, atol=1e-4)
    assert rosen(default.x) < 1e-7  # the guard lets x stop within 1e-4 of its size, here 30 to 100


def test_many_copies_of_a_poor_start():
    result = mo.M1QN3().minimize(rosenbrock, np.tile([-100.0, 100.0], 20_000))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@each_quasi_newton
def test_an_exponential_fit(solver):
    t = np.arange(1, 11)

    def fun(p):
        e = np.exp(p[1] * t)
        r = p[0] * e - 2 * np.exp(0.3 * t)
        return r @ r, 2 * np.array([r @ e, r @ (p[0] * t * e)])

    result, _ = solved(solver(), fun, [1, 2])
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0.3], rtol=1e-5)


def lennard_jones(x):
    gaps = x[:, None] - x
    inverse = 1 / (np.sum(gaps**2, axis=2) + np.diag(np.full(len(x), np.inf)))
    pull = (24 * inverse**4 - 48 * inverse**7)[:, :, None]
    return 2 * np.sum(inverse**6 - inverse**3), np.sum(pull * gaps, axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_cluster(seed):
    result, _ = solved(mo.M1QN3(), lennard_jones, np.random.default_rng(seed).uniform(0, 2, (9, 3)))
    assert result.success
    further = mo.VA35(tolerance=0, max_simulations=300).minimize(lennard_jones, result.x)
    assert further.f == pytest.approx(result.f, rel=1e-3)


@each_quasi_newton
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(
    ("best", "x0"),
    [
        ([3000, 2e-4], [2000, 1e-4]),
        ([3e6, 2e-7, 1], [2e6, 1e-7, 3]),
        ([30, 2e-4], [0, 0]),
        ([2500] * 50, [2000] * 50),
    ],
)
def test_the_units_of_x(solver, level, best, x0):
    def fun(x):
        return level + np.sum((x / best - 1) ** 2), 2 * (x / best - 1) / best

    result, _ = solved(solver(), fun, x0)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=1e-3)


@each_quasi_newton
@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 10, 100], [0.01]])
def test_unbounded_along_a_valley(solver, weights):
    def fun(x):
        return weights @ x[1:] ** 2 - x[0], np.append(-1, 2 * x[1:] * weights)

    result, _ = solved(solver(), fun, np.ones(len(weights) + 1))
    assert result.status is mo.Status.UNBOUNDED
    assert np.isfinite(result.x).all()


@each_quasi_newton
def test_an_infimum_that_is_not_attained(solver):
    result, _ = solved(solver(), lambda x: (np.exp(-x).sum(), -np.exp(-x)), [0.0, 1.0])
    assert result.success
    assert result.simulations < 100


@each_quasi_newton
@pytest.mark.parametrize("factor", [1e5, 1e8, -1, -1e-3])
def test_a_scaled_gradient(solver, factor):
    result, _ = solved(solver(), lambda x: (rosenbrock(x)[0], factor * rosenbrock(x)[1]), R0)
    assert result.status is mo.Status.WRONG_GRADIENT
    assert not advises_accepting(result)


@each_quasi_newton
@pytest.mark.parametrize("seed", range(20))
def test_a_transposed_gradient(solver, seed):
    target = np.random.default_rng(seed).standard_normal((5, 5))
    result, _ = solved(
        solver(), lambda x: (np.sum((x - target) ** 2), 2 * (x - target).T), np.zeros((5, 5))
    )
    assert result.status is mo.Status.WRONG_GRADIENT
    assert not advises_accepting(result)


@each_quasi_newton
@pytest.mark.parametrize("residual", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_a_start_at_a_computed_optimum(solver, residual, seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((50, 5))
    b = a @ rng.standard_normal(5) + residual * rng.standard_normal(50)

    def fun(x):
        return np.sum((a @ x - b) ** 2), 2 * (a @ x - b) @ a

    for x0 in np.linalg.lstsq(a, b, rcond=None)[0], solver().minimize(fun, np.zeros(5)).x:
        result, _ = solved(solver(), fun, x0)
        assert result.success
        assert result.simulations <= 12


@each_quasi_newton
@pytest.mark.parametrize("level", [5, 1000])
@pytest.mark.parametrize("start", [0, 3, -7])
def test_single_precision_ends_soon_after_the_last_gain(solver, level, start):
    w = np.logspace(0, 2, 20)

    def fun(x):
        return np.float32(level + w @ (x - 1) ** 2), 2 * w * (x - 1)

    result, recorded = solved(solver(), fun, np.full(20, start))
    assert advises_accepting(result)
    assert result.f == pytest.approx(level, rel=1e-5)
    assert result.simulations - 1 - np.argmin(recorded.values) <= 15


@each_quasi_newton
@pytest.mark.parametrize(("x0", "bounds"), [(2000, (1e-8, None)), (1e4, None), (1e5, (0, None))])
def test_one_bad_search_does_not_end_the_run(solver, x0, bounds):
    def fun(x):
        return (x + 4 / x if x > 0 else math.nan), 1 - 4 / x**2

    result, _ = solved(solver(), fun, x0, bounds=bounds)
    assert result.success
    assert result.x == pytest.approx(2, rel=1e-3)


def entropy(c):
    return lambda x: (x @ np.log(x) - c @ x, np.log(x) + 1 - c)


@each_quasi_newton
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("least", [-9, -15])
def test_a_minimum_near_the_edge_of_the_domain(solver, bounds, least):
    c = np.linspace(least, 2, 10)
    result, _ = solved(solver(), entropy(c), np.ones(10), bounds=bounds)
    assert result.f == pytest.approx(-np.exp(c - 1).sum(), abs=1e-6)


@each_quasi_newton
@pytest.mark.parametrize("x0", [[1, 1], [2, 5], [0.3, 4.01]])
def test_a_minimum_on_the_edge_of_the_domain(solver, x0):
    def fun(x):
        return np.sqrt(x).sum() + (x[1] - 4) ** 2, 0.5 / np.sqrt(x) + [0, 2 * (x[1] - 4)]

    result, _ = solved(solver(), fun, x0, bounds=(0, None))
    np.testing.assert_allclose(result.x, [0, 3.873], atol=1e-3)


@pytest.mark.parametrize("n", [1, 5, 12])
def test_a_bundle_does_not_repeat_a_failure(n):
    a = np.linspace(6, 0, n)[::-1]
    result, _ = solved(mo.N1CV2(), entropy(-a), np.ones(n), bounds=(0, None))
    assert result.success
    np.testing.assert_allclose(result.x, np.exp(-1 - a), atol=1e-3)


@each_solver
@pytest.mark.parametrize("x0", [[0.1], [3, -2], R0])
def test_no_point_twice_at_the_floor(solver, x0):
    def fun(x):
        return np.sum((x * x - 2) ** 2 if solver is not mo.N1CV2 else (3 * x - 1) ** 2), (
            4 * x * (x * x - 2) if solver is not mo.N1CV2 else 6 * (3 * x - 1)
        )

    assert solved(solver(tolerance=0), fun, x0)[0].f < 1e-20


@each_solver
def test_bounds_in_scipys_layout(solver):
    def near_seven(x):
        return sphere(x - 4)

    def best(bounds, n=2):
        return solver().minimize(near_seven, np.zeros(n), bounds=bounds).x.round(2).tolist()

    with pytest.warns(UserWarning, match=r"x\[0\] in \[0.0, 10.0\].*x\[0\] in \[0.0, 5.0\]"):
        assert best([(0, 5), (10, 30)]) == [7, 7]
    assert best(([0, 5], [10, 30])) == [7, 7]
    assert best(scipy.optimize.Bounds([0, 10], [5, 30])) == [5, 10]
    assert best([(None, 5), (10, None)]) == [5, 10]
    assert best([(0, 5), (10, 30), (None, None)], 3) == [5, 10, 7]
    assert best([(0, 5)], 1) == [5]
    with pytest.raises(TypeError, match="each of the 4 unknowns"):
        best([(0, 5)] * 3, 4)


@each_solver
def test_what_a_mask_hides_in_g_is_not_read(solver):
    def fun(x):
        return x @ x, np.ma.array([2 * x[0], 1e20], mask=[0, 1])

    result = solver().minimize(fun, [1, 2])
    assert (result.status, np.isnan(result.g[1])) == (mo.Status.BAD_START, True)
    assert "masked" in result.message


@each_solver
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
@pytest.mark.parametrize("bounds", [None, (-1, 1.5)])
def test_a_copy_goes_on_bit_for_bit(solver, clone, bounds):
    fun, run = curved(solver), solver(tolerance=1e-10).start(R0, bounds=bounds)
    for _ in range(4 if solver is mo.N1CV2 else 12):
        run.tell(*fun(run.ask()))
    twin, ours, theirs = clone(run), Recorded(fun), Recorded(fun)
    assert twin.minimize(ours).status is run.minimize(theirs).status
    np.testing.assert_array_equal(ours.points, theirs.points)


def test_a_run_on_disk_refuses_to_be_copied(tmp_path):
    with pytest.raises(TypeError, match="DiskMemory cannot be copied"):
        copy.deepcopy(mo.M1QN3(memory=mo.DiskMemory(3, tmp_path)).start(R0))


@pytest.mark.parametrize("kind", [mo.MatrixMetric, mo.FactoredMetric])
def test_pickles(kind):
    metric = kind(scipy.sparse.csr_array([[2.0, 1], [1, 3]]))
    fun = pickle.loads(pickle.dumps(mo.with_gradient(mo.with_fixed(rosenbrock, []), metric)))
    result = mo.M1QN3(inner_product=metric).minimize(fun, R0)
    again = pickle.loads(pickle.dumps(result))
    assert again.success
    np.testing.assert_array_equal(again.inverse_hessian @ R0, result.inverse_hessian @ R0)


@each_solver
def test_ctrl_c_in_the_simulator_carries_the_best_result(solver):
    recorded = Recorded(curved(solver))

    def fun(x):
        if len(recorded.points) == 7:
            raise KeyboardInterrupt
        return recorded(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        solver().minimize(fun, R0)
    result = caught.value.result
    assert (result.status, result.f) == (mo.Status.STOPPED, min(recorded.values))
    assert caught.value.run.minimize(recorded).f == solver().minimize(recorded, R0).f


@pytest.mark.parametrize("by_signal", [False, True])
@pytest.mark.parametrize("bounds", [None, (-2, 2)])
@pytest.mark.parametrize("call", range(20, 60, 3))
def test_ctrl_c_in_an_update(by_signal, bounds, call):
    calls = iter(range(10**6))

    class Interrupted(mo.InnerProduct):
        def prosca(self, u, v):
            if next(calls) == call:
                if not by_signal:
                    raise KeyboardInterrupt
                os.kill(os.getpid(), signal.SIGINT)
            return u @ v

        def diagonal(self):
            return 1.0

    solver = mo.VA35(inner_product=Interrupted())
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.minimize(rosenbrock, R0, bounds=bounds)
    result = caught.value.result
    assert result.f == rosenbrock(result.x)[0] < rosenbrock(R0)[0]
    np.testing.assert_array_equal(result.g, rosenbrock(result.x)[1])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if by_signal:  # which waited for the update to end
        assert caught.value.run.minimize(rosenbrock).success


@each_solver
@pytest.mark.parametrize("bounds", [None, (-1.5, 0.7)])
@pytest.mark.parametrize("weight", [1, 1e-4])
def test_max_step_caps_every_trial(solver, bounds, weight):
    (fun, x0), metric = spread_quadratic(6), mo.DiagonalMetric(np.full(6, weight))
    events = []
    capped = solver(max_step=0.05, inner_product=metric, listeners=[events.append])
    fun = mo.with_gradient(fun, metric)
    result, recorded = solved(capped, fun, x0, bounds=bounds)
    iterate = recorded.points[0]
    for event in events:
        if isinstance(event, mo.Simulated):
            assert abs(event.x - iterate).max() <= 0.05
        elif isinstance(event, mo.Iterated):
            iterate = event.x
    assert result.success
    free = attrs.evolve(capped, max_step=None)
    np.testing.assert_allclose(result.x, free.minimize(fun, x0, bounds=bounds).x, atol=2e-3)
    assert abs(np.diff(trial_points(free, fun, x0, bounds=bounds), axis=0)).max() > 0.2
