"""What a simulator may do and return, and what it is promised."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import modulopt as mo
from tests.problems import (
    R0,
    Recorded,
    curved,
    sphere,
    trial_points,
)
from tests.runs import each_solver


@each_solver
@pytest.mark.parametrize("outside", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("spoilt", ["f", "g"])
def test_a_non_finite_trial_shortens_the_step(solver, outside, spoilt):
    def fun(x):
        if x[0] > 0:
            return 10 * x[0] - math.log(x[0]), 10 - 1 / x
        return (outside, [1.0]) if spoilt == "f" else (-5.0, [outside])

    recorded = Recorded(fun)
    result = solver(expected_decrease=10).minimize(recorded, [0.5])
    assert min(recorded.points) < 0
    assert result.success
    assert result.x == pytest.approx([0.1], abs=1e-3)


@each_solver
@pytest.mark.parametrize("answer", [(math.inf, [0, 0]), (1.0, [1, math.nan])])
def test_a_non_finite_start_stops_after_one_call(solver, answer):
    result = solver().minimize(lambda x: answer, R0)
    assert (result.status, result.success, result.simulations) == (mo.Status.BAD_START, False, 1)
    np.testing.assert_array_equal(result.x, R0)


@each_solver
@pytest.mark.parametrize("way_out", ["budget", "stop", "failure"])
@pytest.mark.sweep
def test_the_result_comes_from_one_evaluation(solver, way_out):
    fun = curved(solver)
    for budget in range(1, 51):
        calls = []

        def limited(x, budget=budget, calls=calls):
            calls.append(x)
            if len(calls) > budget:
                raise mo.StopOptimization if way_out == "stop" else mo.SimulationFailed
            return fun(x)

        limit = budget if way_out == "budget" else None
        result = solver(max_simulations=limit).minimize(limited, R0)
        f, g = fun(result.x)
        assert result.f == f <= fun(R0)[0]
        np.testing.assert_array_equal(result.g, g)
        assert result.simulations == len(calls)


@each_solver
def test_the_budget_is_never_overrun(solver):
    fun = Recorded(lambda x: (math.hypot(1, x[0]), x / math.hypot(1, x[0])))
    result = solver(max_simulations=3, tolerance=1e-12).minimize(fun, [1e6])
    assert result.simulations == len(fun.points) <= 3


@each_solver
def test_a_reused_gradient_buffer(solver):
    fun, buffer, x0 = curved(solver), np.empty(2), R0.copy()

    def reusing(x):
        f, buffer[:] = fun(x)
        return f, buffer

    np.testing.assert_array_equal(
        trial_points(solver(), reusing, x0), trial_points(solver(), fun, x0)
    )
    for budget in 1, 2, 100:
        result = solver(max_simulations=budget).minimize(reusing, x0)
        assert not np.shares_memory(result.g, buffer)
        assert not np.shares_memory(result.x, x0)
    np.testing.assert_array_equal(x0, R0)


@each_solver
def test_a_simulator_may_keep_or_spoil_its_x(solver):
    fun, kept = curved(solver), []

    def keeping(x):
        kept.append(x)
        return fun(x)

    def spoiling(x):
        answer = fun(x)
        x[:] = 0
        return answer

    solver().minimize(keeping, R0)
    np.testing.assert_array_equal(kept, trial_points(solver(), fun, R0))
    np.testing.assert_array_equal(kept, trial_points(solver(), spoiling, R0))


@each_solver
def test_a_listener_may_keep_its_x_but_not_spoil_it(solver):
    fun, events = curved(solver), []

    def listener(event):
        events.append(event)
        with pytest.raises(ValueError, match="read-only"):
            event.x[:] = 0

    result = solver(listeners=[mo.on(mo.Iterated, listener)]).minimize(fun, R0)
    assert [fun(event.x)[0] for event in events] == [event.f for event in events]
    assert len({event.f for event in events}) > 5
    np.testing.assert_array_equal(result.x, solver().minimize(fun, R0).x)


@each_solver
@pytest.mark.parametrize(
    "x0",
    [
        [1.0, 2.0],
        1.5,
        7,
        np.arange(4),
        np.ones(3, np.float32),
        np.arange(6.0).reshape(2, 3),
        np.arange(6.0).reshape(2, 3).T,
        np.arange(10.0)[::3],
    ],
)
def test_types_and_shapes(solver, x0):
    def fun(x):
        assert (x.shape, x.dtype) == (np.shape(x0), np.float64)
        f, g = sphere(x)
        return np.array(f), np.asarray(g, np.float32)

    np.testing.assert_array_equal(solver().start(x0).ask(), x0)
    result = solver().minimize(fun, x0)
    assert result.success
    assert type(result.f) is float
    assert result.x.shape == result.g.shape == np.shape(x0)
    np.testing.assert_allclose(result.x, 3, atol=2e-3)


@each_solver
@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        ((1.0, np.ones(5)), ValueError, "g has shape (5,), but x has shape (2, 3)"),
        ((1.0, np.ones((3, 2))), ValueError, "g has shape (3, 2)"),
        ((1.0, 1.0), ValueError, "g has shape ()"),
        ((1.0, np.ones((2, 3)) * 1j), TypeError, "g is complex"),
        ((1j, np.ones((2, 3))), TypeError, "f is complex"),
        ((np.ones(2), np.ones((2, 3))), ValueError, "f must be one number"),
        ((None, np.ones((2, 3))), TypeError, "f must hold real numbers"),
        (1.0, TypeError, "must return the pair (f, g)"),
    ],
)
def test_a_malformed_answer_is_an_error_that_loses_nothing(solver, answer, error, words):
    x0 = np.zeros((2, 3))
    run = solver().start(x0)
    run.tell(*sphere(run.ask()))
    with pytest.raises(error, match=re.escape(words)):
        run.minimize(lambda x: answer)
    result, clean = run.minimize(sphere), solver().minimize(sphere, x0)
    assert (result.f, result.simulations) == (clean.f, clean.simulations)


@each_solver
def test_one_solver_in_eight_threads(solver):
    shared, fun = solver(), curved(solver)
    starts = [R0 + k / 10 for k in range(8)]
    with ThreadPoolExecutor(8) as pool:
        threaded = list(pool.map(lambda x0: trial_points(shared, fun, x0), starts))
    for x0, points in zip(starts, threaded, strict=True):
        np.testing.assert_array_equal(points, trial_points(shared, fun, x0))


@each_solver
def test_a_solve_inside_a_simulator(solver):
    shared, fun = solver(), curved(solver)

    def nested(x):
        assert shared.minimize(sphere, x).success
        return fun(x)

    np.testing.assert_array_equal(trial_points(shared, nested, R0), trial_points(shared, fun, R0))


def test_a_derivative_is_mapped_to_a_gradient():
    m = np.array([1, 1e-6])
    metric = mo.DiagonalMetric(m)
    fun = mo.with_gradient(lambda x: (m @ x**2 / 2, m * x), metric)
    result = mo.M1QN3(inner_product=metric).minimize(fun, [1, 1])
    assert result.success
    assert result.iterations <= 2
    np.testing.assert_allclose(result.x, 0, atol=1e-9)


@each_solver
def test_what_a_mask_hides_in_g_is_not_read(solver):
    def fun(x):
        return x @ x, np.ma.array([2 * x[0], 1e20], mask=[0, 1])

    result = solver().minimize(fun, [1, 2])
    assert (result.status, np.isnan(result.g[1])) == (mo.Status.BAD_START, True)
    assert "masked" in result.message
