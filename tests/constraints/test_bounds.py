"""Bounds, against the optima that least-squares and linear programming solvers give."""

import attrs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import modulopt as mo
from benchmarks.nonsmooth_problems import HAS_DATA, PROBLEMS, set_cover
from tests.convex import fit, max_of_pieces
from tests.parts import DictMemory
from tests.problems import (
    R0,
    Recorded,
    random_convex,
    rosenbrock,
    sphere,
    spread_quadratic,
    trial_points,
)
from tests.runs import resumed_at_every_simulation

each_solver = pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35, mo.N1CV2])

seeds = st.integers(0, 2**32 - 1)
SMOOTH = {
    "M1QN3": mo.M1QN3(),
    "VA35": mo.VA35(),
    "scalar": mo.M1QN3(preconditioner=mo.ScalarPreconditioner(), memory=mo.CoreMemory(3)),
    "disk": mo.M1QN3(memory=mo.DiskMemory(4), line_search=mo.MoreThuente()),
    "subclass": mo.M1QN3(memory=DictMemory(4)),
    "narrow": mo.M1QN3(memory=mo.Float32Memory(mo.CoreMemory(5)), norm="sup"),
}


pytestmark = pytest.mark.usefixtures("in_scratch")


def random_box(rng, n):
    lower = rng.standard_normal(n) - 0.5
    upper = lower + rng.choice([0.01, 1, 3], n)
    lower[rng.random(n) < 0.2], upper[rng.random(n) < 0.2] = -np.inf, np.inf
    return lower, upper


def assert_inside(points, lower, upper):
    assert ((lower <= np.array(points)) & (np.array(points) <= upper)).all()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("solver", SMOOTH.values(), ids=SMOOTH)
@pytest.mark.parametrize("seed", range(8))
def test_bounded_least_squares(solver, weighted, seed):
    rng, n = np.random.default_rng(seed), 3 + 4 * seed
    a, b = rng.standard_normal((2 * n, n)) * rng.uniform(0.2, 5, n), 5 * rng.standard_normal(2 * n)
    box = random_box(rng, n)
    metric = mo.DiagonalMetric(rng.uniform(0.1, 10, n)) if weighted else mo.Euclidean()
    fun = Recorded(lambda x: (np.sum((a @ x - b) ** 2) / 2, (a @ x - b) @ a))
    solver = attrs.evolve(solver, inner_product=metric)
    result = solver.minimize(mo.with_gradient(fun, metric), 3 * rng.standard_normal(n), bounds=box)
    truth = optimize.lsq_linear(a, b, box, method="bvls", tol=1e-14)
    assert result.success
    np.testing.assert_allclose(result.x, truth.x, atol=1e-3)
    assert result.f == pytest.approx(truth.cost, rel=1e-7)
    assert_inside(fun.points, *box)


@given(seeds, st.integers(1, 12), st.integers(1, 60))
def test_success_means_a_small_projected_gradient(seed, n, budget):
    rng = np.random.default_rng(seed)
    (fun, x0), (lower, upper) = random_convex(rng, n), random_box(rng, n)

    def projected(x):
        g = fun(x)[1]
        return np.linalg.norm(g[~((x == lower) & (g > 0) | (x == upper) & (g < 0))])

    result = mo.M1QN3(max_simulations=budget).minimize(fun, x0, bounds=(lower, upper))
    assert result.status in (mo.Status.CONVERGED, mo.Status.MAX_SIMULATIONS)
    first = projected(x0.clip(lower, upper))
    assert result.criterion * first == pytest.approx(projected(result.x))
    assert not result.success or projected(result.x) <= 1e-6 * first


@each_solver
def test_x0_is_projected_and_equal_bounds_fix_a_variable(kind):
    fun, x0 = Recorded(lambda x: (np.sum((x - 1) ** 2), 2 * (x - 1))), np.array([[9.0, 9], [-9, 0]])
    result = kind().minimize(fun, x0, bounds=([[0.3, -5], [2, -5]], [[0.3, 5], [4, 5]]))
    np.testing.assert_array_equal(fun.points[0], [[0.3, 5], [2, 0]])
    assert {x[0, 0] for x in fun.points} == {0.3}
    assert result.success
    np.testing.assert_allclose(result.x, [[0.3, 1], [2, 1]], atol=2e-3)
    assert x0[0, 0] == 9


@each_solver
@pytest.mark.parametrize(("x0", "most"), [([0.2, 0.9, 0.5], 12), ([0, 1, 0], 1)])
def test_a_linear_function_ends_on_its_vertex(kind, x0, most):
    c = np.array([1, -2, 0.01])
    result = kind().minimize(lambda x: (c @ x, c), x0, bounds=(0, 1))
    assert result.success
    assert result.simulations <= most
    np.testing.assert_array_equal(result.x, [0, 1, 0])


def test_a_variable_crosses_a_narrow_box_in_one_step():
    def fun(x):
        r = np.array([x[0] - 3, x[1] - x[0] + 2])
        return r @ r + r[0] ** 4, np.array([2 * (r[0] - r[1]) + 4 * r[0] ** 3, 2 * r[1]])

    result = mo.M1QN3().minimize(fun, [-9, 0], bounds=([-np.inf, 0], [np.inf, 1e-6]))
    assert (result.success, result.x[1]) == (True, 1e-6)


@each_solver
def test_infinite_bounds_change_no_iterate(kind):
    solver, problem = kind(max_simulations=40), spread_quadratic(9)
    points = trial_points(solver, *problem, bounds=(None, np.full(9, np.inf)))
    np.testing.assert_array_equal(points, trial_points(solver, *problem))


def test_single_precision_does_not_round_out_of_the_box():
    fun = Recorded(lambda x: (np.sum((x - [1, -1]) ** 2), 2 * (x - [1, -1])))
    assert mo.M1QN3(dtype="float32").minimize(fun, [0, 0], bounds=(-0.1, 0.1)).success
    assert_inside(np.array(fun.points, float), -0.1, 0.1)


@each_solver
@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (([0, 2], 1), "crossed at index 1"),
        ((0, [1, np.nan]), "upper bound is NaN at index 1"),
        ((np.inf, None), "no finite value at index 0"),
        (([0, 0, 0], 1), r"lower bound has shape \(3,\)"),
        ((0, 1, 2), r"pair \(lower, upper\)"),
    ],
)
def test_bad_bounds_are_named(kind, bounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind().start(R0, bounds=bounds)


def test_n1cv2_refuses_a_full_metric_and_names_the_way_out():
    with pytest.raises(ValueError, match="Use a DiagonalMetric"):
        mo.N1CV2(inner_product=mo.MatrixMetric([[2, 1], [1, 2]])).start(R0, bounds=(0, 1))


@pytest.mark.parametrize("solver", [*SMOOTH.values(), mo.N1CV2(bundle_size=5)])
def test_resuming_changes_no_bit(solver):
    solver, problem = attrs.evolve(solver, max_simulations=30), spread_quadratic(20)
    box = random_box(np.random.default_rng(1), 20)
    points, _ = resumed_at_every_simulation(solver, *problem, bounds=box)
    np.testing.assert_array_equal(points, trial_points(solver, *problem, bounds=box))


@pytest.mark.parametrize(
    "scaling", [mo.DiagonalPreconditioner(), mo.UserDiagonal(lambda x: 1 / np.logspace(0, 4, 20))]
)
def test_a_run_that_ended_at_an_iterate_goes_on(scaling):
    (fun, x0), box = spread_quadratic(20), random_box(np.random.default_rng(1), 20)
    solver, recorded = mo.M1QN3(preconditioner=scaling, tolerance=1e-9), Recorded(fun)
    short = attrs.evolve(solver, max_iterations=2, listeners=[mo.Checkpoint("run")])
    assert short.minimize(recorded, x0, bounds=box).status is mo.Status.MAX_ITERATIONS
    solver.resume("run").minimize(recorded)
    np.testing.assert_array_equal(recorded.points, trial_points(solver, fun, x0, bounds=box))


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (0, None)],
        np.array([[-np.inf, 0.5], [0, np.inf]]),
        optimize.Bounds([-np.inf, 0], [0.5, np.inf]),
        optimize.Bounds(ub=0.5),
    ],
)
def test_scipys_forms_of_bounds(bounds):
    result = optimize.minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-5)


@pytest.mark.parametrize("bounds", [(0, 1), [(0, 1)] * 3])
def test_scipy_bounds_of_another_form_are_refused(bounds):
    with pytest.raises(ValueError, match=r"\(min, max\)"):
        optimize.minimize(rosenbrock, R0, jac=True, method=mo.M1QN3(), bounds=bounds)


@given(seeds, st.integers(1, 8), st.booleans(), st.integers(1, 50), st.sampled_from([2, 4, 100]))
def test_the_certificate_holds_over_the_box(seed, n, quadratic, budget, size):
    rng = np.random.default_rng(seed)
    (fun, x0), box = max_of_pieces(rng, n, quadratic), random_box(rng, n)
    metric, scales = mo.DiagonalMetric(rng.uniform(0.2, 5, n)), rng.uniform(0.2, 5, n)
    solver = mo.N1CV2(
        inner_product=metric,
        preconditioner=mo.ProximalMetric(scales),
        max_simulations=budget,
        bundle_size=size,
    )
    recorded = Recorded(fun)
    result = solver.minimize(mo.with_gradient(recorded, metric), x0, bounds=box)
    assert_inside(recorded.points, *box)
    for z in (result.x + rng.standard_normal((60, n)) * np.logspace(-4, 1, 60)[:, None]).clip(*box):
        promised = result.f - result.error + metric.prosca(result.aggregate, z - result.x)
        assert fun(z)[0] >= promised - 1e-10


@pytest.mark.parametrize("kind", ["l1", "minimax"])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize("seed", range(5))
def test_bounded_fits_reach_the_lp_optimum(kind, scale, seed):
    n = 4 + 4 * seed
    fun, optimum = fit(kind, seed, n, (-0.5, 0.7))
    result = mo.N1CV2(tolerance=1e-6 * scale).minimize(
        lambda x: tuple(scale * part for part in fun(x)), np.zeros(n), bounds=(-0.5, 0.7)
    )
    assert result.success
    assert result.f / scale == pytest.approx(optimum, abs=3e-6)


@pytest.mark.skipif(not HAS_DATA, reason="MODULOPT_DATA does not name the public data")
@pytest.mark.parametrize("name", ["scp41", "scpa1"])
def test_set_covering_duals(name):
    target = PROBLEMS[f"SCP-{name}"][2] * (1 - 1e-4)
    solver = mo.N1CV2(target=target, max_simulations=5000)
    assert solver.minimize(*set_cover(name, signed=False), bounds=(0, None)).f <= target


@each_solver
def test_bounds_in_scipys_layout(kind):
    def near_seven(x):
        return sphere(x - 4)

    def best(bounds, n=2):
        return kind().minimize(near_seven, np.zeros(n), bounds=bounds).x.round(2).tolist()

    with pytest.warns(UserWarning, match=r"x\[0\] in \[0.0, 10.0\].*x\[0\] in \[0.0, 5.0\]"):
        assert best([(0, 5), (10, 30)]) == [7, 7]
    assert best(([0, 5], [10, 30])) == [7, 7]
    assert best(scipy.optimize.Bounds([0, 10], [5, 30])) == [5, 10]
    assert best([(None, 5), (10, None)]) == [5, 10]
    assert best([(0, 5), (10, 30), (None, None)], 3) == [5, 10, 7]
    assert best([(0, 5)], 1) == [5]
    with pytest.raises(TypeError, match="each of the 4 unknowns"):
        best([(0, 5)] * 3, 4)
