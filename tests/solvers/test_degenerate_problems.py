"""Problems that are solved already, unbounded, kinked, oddly scaled, or too large."""

import math

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, Recorded, rosenbrock, sphere, trial_points, wedge
from tests.runs import each_quasi_newton, each_solver


@each_solver
def test_a_start_at_the_optimum(solver):
    result = solver().minimize(sphere, [3, 3])
    assert (result.success, result.simulations, result.iterations) == (True, 1, 0)


@pytest.mark.parametrize("c", [1e-200, 1e-12, 1e30, 1e200])
@pytest.mark.parametrize("norm", ["metric", "two", "sup"])
@pytest.mark.parametrize("scaling", [None, mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()])
def test_the_units_of_f(c, norm, scaling):
    def scaled(x):
        f, g = rosenbrock(x)
        return c * f, c * g

    solver = mo.M1QN3(norm=norm, tolerance=1e-9, listeners=[mo.History()])
    if scaling:
        solver = attrs.evolve(solver, preconditioner=scaling)
    result = solver.minimize(scaled, R0)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    np.testing.assert_allclose(
        trial_points(solver, scaled, R0)[:10], trial_points(solver, rosenbrock, R0)[:10], rtol=1e-6
    )


@each_quasi_newton
@pytest.mark.parametrize("c", [-100, -rosenbrock(R0)[0], 1e12])
def test_the_level_of_f(solver, c):
    def shifted(x):
        f, g = rosenbrock(x)
        return f + c, g

    result = solver().minimize(shifted, R0)
    if result.success:
        np.testing.assert_allclose(result.x, 1, atol=1e-3)
    else:
        assert (c, result.status) == (1e12, mo.Status.ROUNDING_FLOOR)
        assert rosenbrock(result.x)[0] < 1e-2  # f itself resolves 1e-4


@each_quasi_newton
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_the_rounding_floor(solver, level, seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((30, 10)).astype(np.float32)
    b = (a @ rng.standard_normal(10) + level * rng.standard_normal(30)).astype(np.float32)

    def single(x):
        r = a @ x.astype(np.float32) - b
        return r @ r, 2 * a.T @ r

    recorded = Recorded(single)
    result = solver(tolerance=1e-12).minimize(recorded, np.zeros(10))
    assert result.status is mo.Status.ROUNDING_FLOOR
    assert not result.success
    # The slopes lead for a while, so f is the lowest only to within its rounding.
    assert result.f == pytest.approx(min(recorded.values), rel=1e-6, abs=1e-11)
    assert 1e-12 < result.criterion < 0.05
    assert f"{result.criterion:.3g}" in result.message
    assert result.simulations < 60
    np.testing.assert_allclose(result.x, np.linalg.lstsq(a, b, rcond=None)[0], atol=2e-3)


@each_solver
@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: (x.sum(), np.ones(2)), [0, 0]),
        (lambda x: (-x @ x, -2 * x), [1, 1]),
        (lambda x: (-x @ x, -2 * x), [0.3, 1.7, -0.1]),
        (lambda x: (-np.sum(x**4), -4 * x**3), [1, 1]),
        (lambda x: (-np.sum(x**3), -3 * x**2), [1, 2]),
    ],
)
def test_unbounded(solver, fun, x0):
    result = solver().minimize(fun, x0)
    assert result.status is mo.Status.UNBOUNDED
    assert result.simulations <= 100
    assert np.isfinite([*result.x, result.f]).all()


@each_solver
@pytest.mark.parametrize("x0", [[1, 1], [0.3, -7, 2], [1e-3]])
def test_a_wrong_gradient(solver, x0):
    result = solver().minimize(lambda x: (x @ x, -2 * x), x0)
    assert result.status is (
        mo.Status.NOT_CONVEX if solver is mo.N1CV2 else mo.Status.WRONG_GRADIENT
    )
    assert result.simulations < 100
    assert "check_gradient" in result.message
    np.testing.assert_array_equal(result.x, x0)


class AnyDecrease(mo.LineSearch):
    def judge(self, line, state, trial):
        return mo.Verdict.ACCEPT if line.decreases(trial) else trial.step / 2


@pytest.mark.parametrize("c", [1e-100, 1, 1e100])
@pytest.mark.parametrize("shape", ["huber", "concave"])
def test_a_bad_pair_never_enters_the_memory(c, shape):
    def fun(x):
        t = x[0]
        if shape == "concave":
            return c * math.log1p(t * t), c * 2 * x / (1 + t * t)
        return (c * t * t / 2, c * x) if abs(t) < 1 else (c * (abs(t) - 0.5), c * np.sign(x))

    updates = []
    solver = mo.M1QN3(
        line_search=AnyDecrease(),
        expected_decrease=0.2 * c,
        listeners=[mo.on(mo.Updated, updates.append)],
    )
    result = solver.minimize(fun, [4.1])
    assert result.success
    assert not updates[0].stored
    assert all(update.stored == (update.curvature > 0) for update in updates)
    assert result.inverse_hessian.pairs == min(10, sum(update.stored for update in updates))


@each_quasi_newton
def test_a_kink_ends_with_a_status(solver):
    result = solver().minimize(lambda x: (abs(x[0] - 1 / 3), np.where(x > 1 / 3, 1, -1)), [0.0])
    assert not result.success
    assert result.status is not mo.Status.WRONG_GRADIENT
    assert result.x == pytest.approx([1 / 3], abs=1e-6)


def test_sizes_do_not_overflow_and_too_little_memory_is_said_up_front():
    memory = mo.CoreMemory(np.int32(2**20))
    assert type(memory.size) is int
    with pytest.raises(MemoryError, match=r"need 16384\.0 GiB.*DiskMemory"):
        mo.M1QN3(memory=memory).start(np.zeros(np.int32(2**20)))


def test_a_bundle_too_large_is_said_up_front():
    with pytest.raises(MemoryError, match="lower bundle_size"):
        mo.N1CV2(bundle_size=np.int32(2**16)).start(np.zeros(np.int32(2**22)))


@pytest.mark.parametrize("c", [1e-200, 1e-12, 1e30, 1e200])
def test_the_units_of_f_for_a_bundle(c):
    result = mo.N1CV2(tolerance=1e-6 * c).minimize(lambda x: [c * v for v in wedge(x)], R0)
    assert result.success
    np.testing.assert_allclose(result.x, mo.N1CV2(tolerance=1e-6).minimize(wedge, R0).x, atol=1e-5)


@pytest.mark.parametrize("c", [-100, -wedge(R0)[0], 1e12])
def test_the_level_of_f_for_a_bundle(c):
    result = mo.N1CV2().minimize(lambda x: (wedge(x)[0] + c, wedge(x)[1]), R0)
    assert result.status is (mo.Status.ROUNDING_FLOOR if c == 1e12 else mo.Status.CONVERGED)
    assert wedge(result.x)[0] == pytest.approx(1.9522245, abs=2e-3 if c == 1e12 else 2e-6)
    assert result.simulations < 200


@pytest.mark.parametrize("noise", [1e-12, 1e-6])
@pytest.mark.parametrize("seed", range(5))
def test_the_rounding_floor_for_a_bundle(noise, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((30, 5), np.float32), rng.standard_normal(30, np.float32)

    def single(x):
        r = a @ x.astype(np.float32) - b
        return r @ r, 2 * a.T @ r

    result = mo.N1CV2(tolerance=1e-12, noise=noise).minimize(single, np.zeros(5))
    if noise == 1e-6:  # which is declared, and so attenuated
        assert result.success
        assert "within about its noise" in result.message
    else:
        assert result.status is mo.Status.ROUNDING_FLOOR
    assert result.simulations < 300
    np.testing.assert_allclose(result.x, np.linalg.lstsq(a, b, rcond=None)[0], atol=2e-3)


def test_the_bundle_cap_holds():
    def largest(x):
        k = abs(x).argmax()
        return abs(x[k]), np.sign(x) * (np.arange(30) == k)

    sizes = []
    solver = mo.N1CV2(
        bundle_size=5, listeners=[mo.on(mo.BundleStep, lambda e: sizes.append(e.cuts))]
    )
    result = solver.minimize(largest, np.arange(1, 31))
    assert max(sizes) == result.cuts == 5
    assert result.f < 1e-5


def test_a_null_step_leaves_the_centre_alone():
    steps, fun = [], Recorded(lambda x: (abs(x[0]), np.sign(x)))
    result = mo.N1CV2(expected_decrease=5, listeners=[mo.on(mo.BundleStep, steps.append)]).minimize(
        fun, [1]
    )
    assert fun.points[1] == [-9]
    assert (type(steps[0]), steps[0].x, steps[0].f) == (mo.NullStep, [1], 1)
    assert result.success
