"""The protocol, the ways out, fixed variables and warm starts."""

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, Recorded, powell, rosenbrock, spread_quadratic, trial_points

SCALINGS = [mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()]


def test_ask_and_tell_give_the_points_of_minimize():
    run, points = mo.M1QN3().start(R0), []
    while not run.done:
        points.append(run.ask())
        np.testing.assert_array_equal(run.ask(), points[-1])
        run.tell(*rosenbrock(points[-1]))
    np.testing.assert_array_equal(points, trial_points(mo.M1QN3(), rosenbrock, R0))


def test_calls_out_of_turn_are_errors():
    run = mo.M1QN3().start(R0)
    with pytest.raises(RuntimeError, match="not done"):
        _ = run.result
    run.stop()
    assert (run.result.status, run.result.simulations) == (mo.Status.STOPPED, 0)
    for call in run.ask, run.fail, lambda: run.tell(1, R0):
        with pytest.raises(RuntimeError, match="is done"):
            call()


def test_a_run_survives_its_simulator_raising():
    def fragile(x):
        if run.simulations == 7:
            raise KeyboardInterrupt
        return rosenbrock(x)

    run = mo.M1QN3().start(R0)
    with pytest.raises(KeyboardInterrupt):
        run.minimize(fragile)
    np.testing.assert_array_equal(run.minimize(rosenbrock).x, mo.M1QN3().minimize(rosenbrock, R0).x)


def test_a_run_torn_by_an_error_in_a_part_refuses_to_go_on():
    class Broken(mo.ScalarPreconditioner):
        def update(self, state, space, pair):
            raise OSError

    run = mo.M1QN3(preconditioner=Broken()).start(R0)
    with pytest.raises(OSError):  # noqa: PT011
        run.minimize(rosenbrock)
    with pytest.raises(RuntimeError, match="interrupted"):
        run.ask()


@pytest.mark.parametrize("limit", [0, 1, 7])
def test_the_iteration_limit(limit):
    result = mo.M1QN3(max_iterations=limit).minimize(rosenbrock, R0)
    assert (result.status, result.iterations) == (mo.Status.MAX_ITERATIONS, limit)
    assert "max_iterations" in result.message


def test_convergence_on_the_last_simulation_allowed_is_success():
    needed = mo.M1QN3().minimize(rosenbrock, R0).simulations
    assert mo.M1QN3(max_simulations=needed).minimize(rosenbrock, R0).success


def test_the_first_step_follows_the_expected_decrease():
    g = rosenbrock(R0)[1]
    points = trial_points(mo.M1QN3(expected_decrease=3, max_simulations=2), rosenbrock, R0)
    np.testing.assert_allclose(points[1], R0 - 2 * 3 / (g @ g) * g)


def test_a_coarse_resolution_stops_early_and_says_so():
    coarse, fine = (mo.M1QN3(x_resolution=dx).minimize(rosenbrock, R0) for dx in (0.5, 1e-12))
    assert coarse.status is mo.Status.X_RESOLUTION
    assert "x_resolution" in coarse.message
    assert fine.success
    assert coarse.iterations < fine.iterations


def test_a_minimum_on_the_edge_of_the_domain_blames_the_simulator():
    def walled(x):
        if x[0] < 1:
            raise mo.SimulationFailed
        return x[0], [1.0]

    result = mo.M1QN3(x_resolution=1e-9).minimize(walled, [2.5])
    assert result.status is mo.Status.SIMULATION_FAILED
    assert result.x == pytest.approx([1])


def test_an_uphill_direction_is_a_status():
    class Uphill(mo.Preconditioner):
        def apply(self, state, space, v):
            return -v

    assert mo.M1QN3(preconditioner=Uphill()).minimize(rosenbrock, R0).status is mo.Status.NO_DESCENT


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tolerance", 1),
        ("tolerance", -1e-3),
        ("tolerance", np.nan),
        ("tolerance", "1e-3"),
        ("expected_decrease", 0),
        ("x_resolution", -1),
        ("max_iterations", 2.5),
        ("max_simulations", 0),
        ("norm", "inf"),
        ("memory", 10),
        ("line_search", mo.Mlis3),
        ("preconditioner", "DIS"),
        ("inner_product", np.eye(2)),
        ("basis", 1),
        ("listeners", print),
        ("listeners", [mo.History]),
        ("dtype", int),
    ],
)
def test_a_wrong_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        mo.M1QN3(**{name: value})


@pytest.mark.parametrize("x0", [[], [1, np.nan], [1j * np.inf], "12", None, [[1], [1, "2"]]])
def test_a_wrong_x0_is_named(x0):
    with pytest.raises((TypeError, ValueError), match="x0"):
        mo.M1QN3().start(x0)


def test_a_solver_is_a_frozen_value():
    assert mo.M1QN3() == mo.M1QN3() != mo.M1QN3(memory=mo.CoreMemory(3))
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        mo.M1QN3().tolerance = 0.1


@pytest.mark.parametrize("scaling", SCALINGS)
def test_fixed_variables_give_the_run_in_the_free_ones(scaling):
    fun, x0 = powell(12)
    fixed = np.arange(12) % 5 == 0

    def cover(free):
        x = x0.copy()
        x[~fixed] = free
        f, g = fun(x)
        return f, g[~fixed]

    solver = mo.M1QN3(
        memory=mo.CoreMemory(10), preconditioner=scaling, expected_decrease=100, max_simulations=20
    )
    points = trial_points(solver, mo.with_fixed(fun, fixed), x0)
    assert (points[:, fixed] == x0[fixed]).all()
    np.testing.assert_allclose(
        points[:, ~fixed], trial_points(solver, cover, x0[~fixed]), atol=1e-8
    )


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("m", [3, 10])
def test_5_then_95_iterations_are_100(scaling, m):
    fun, x0 = spread_quadratic(300)
    solver = mo.M1QN3(preconditioner=scaling, memory=mo.CoreMemory(m), tolerance=0)
    whole = trial_points(attrs.evolve(solver, max_iterations=100), fun, x0)
    first = attrs.evolve(solver, max_iterations=5).minimize(fun, x0)
    for _ in range(2):  # using the state does not use it up
        rest = Recorded(fun)
        second = attrs.evolve(solver, max_iterations=95).minimize(
            rest, first.x, warm_start=first.inverse_hessian
        )
        assert second.iterations == 95
        np.testing.assert_array_equal(rest.points[1:], whole[first.simulations :])


def test_a_warm_start_helps_on_a_similar_problem():
    fun, x0 = spread_quadratic(100)
    learnt = mo.M1QN3().minimize(fun, x0).inverse_hessian
    cold, warm = (
        mo.M1QN3().minimize(lambda x: fun(x - 0.5), -x0, warm_start=state)
        for state in (None, learnt)
    )
    assert warm.success
    assert warm.simulations < cold.simulations


@pytest.mark.parametrize(
    ("settings", "n", "words"),
    [
        ({}, 4, "number of unknowns is 2, and this solver's is 4"),
        ({"preconditioner": mo.ScalarPreconditioner()}, 2, "preconditioner is Diagonal"),
        ({"inner_product": mo.DiagonalMetric([1, 2])}, 2, "another inner product"),
    ],
)
def test_a_warm_start_that_does_not_fit_is_refused(settings, n, words):
    result = mo.M1QN3().minimize(rosenbrock, R0)
    with pytest.raises(ValueError, match=words):
        mo.M1QN3(**settings).start(np.ones(n), warm_start=result.inverse_hessian)
    with pytest.raises(TypeError, match="inverse_hessian, not Result"):
        mo.M1QN3().start(R0, warm_start=result)


def test_vectors_of_many_chunks_give_the_iterates_of_their_pattern():
    solver = mo.M1QN3(max_simulations=12, expected_decrease=10)
    copies = 70_001
    large = attrs.evolve(solver, expected_decrease=10 * copies)
    small_points = trial_points(attrs.evolve(solver, preconditioner=SCALINGS[0]), rosenbrock, R0)
    points = trial_points(
        attrs.evolve(large, preconditioner=SCALINGS[0]), rosenbrock, np.tile(R0, copies)
    )
    np.testing.assert_allclose(points, np.tile(small_points, copies), atol=1e-7)
    diagonal = large.minimize(rosenbrock, np.tile(R0, copies)).x
    np.testing.assert_allclose(diagonal, np.tile(diagonal[:2], copies), atol=1e-7)
