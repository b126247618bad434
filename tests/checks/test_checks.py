"""The checks, on simulators and geometries whose faults are known."""

import numpy as np
import pytest

import modulopt as mo
from tests.problems import Recorded, log_barrier, powell, random_convex, random_factor, valleys

Verdict = mo.GradientVerdict
PROBLEMS = {
    "valleys": valleys(2),
    "large": valleys(20_000),
    "powell": powell(40),
    "barrier": log_barrier(9),
    "convex": random_convex(np.random.default_rng(0), 30),
}
each_problem = pytest.mark.parametrize(("fun", "x"), PROBLEMS.values(), ids=PROBLEMS)


def altered(fun, change):
    return lambda x: change(x, *fun(x))


def weights(x):
    return mo.DiagonalMetric(np.linspace(0.5, 20, x.size))


@each_problem
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("seed", range(3))
def test_a_correct_gradient_in_ten_simulations(fun, x, scale, seed):
    scaled = Recorded(altered(fun, lambda x, f, g: (scale * f, scale * g)))
    assert mo.check_gradient(mo.with_gradient(scaled, weights(x)), x, weights(x), seed=seed)
    assert len(scaled.points) == 10


@each_problem
@pytest.mark.parametrize(
    "fault", [np.negative, lambda g: 1.001 * g, np.flip, np.zeros_like, lambda g: np.r_[0, g[1:]]]
)
def test_a_wrong_gradient(fun, x, fault):
    check = mo.check_gradient(altered(fun, lambda x, f, g: (f, fault(g))), x)
    assert check.verdict is Verdict.WRONG
    assert not check


@each_problem
def test_a_derivative_passed_as_a_gradient(fun, x):
    assert mo.check_gradient(fun, x, weights(x)).verdict is Verdict.DERIVATIVE


@each_problem
@pytest.mark.parametrize("level", [1e-8, 1e-5])
def test_a_noisy_f_and_the_size_of_its_noise(fun, x, level):
    rng = np.random.default_rng(0)
    check = mo.check_gradient(altered(fun, lambda x, f, g: (f * rng.normal(1, level), g)), x)
    assert check.verdict is Verdict.NOISY
    assert 0.1 < check.noise / (level * abs(fun(x)[0])) < 10


@each_problem
def test_an_f_in_single_precision_is_noisy(fun, x):
    rounded = altered(fun, lambda x, f, g: (np.float32(f), g))
    assert mo.check_gradient(rounded, x).verdict is Verdict.NOISY


def test_the_table_has_a_line_for_each_step_and_the_verdict():
    lines = str(mo.check_gradient(lambda x: (x[0] ** 3, 3 * x**2), [1], direction=[1])).split("\n")
    assert [float(word) for word in lines[1].split()[:3]] == pytest.approx([0.1, 3.31, 3.315])
    assert len(lines) == 11
    assert lines[-1].startswith("CORRECT")


def test_no_simulation_leaves_the_bounds():
    fun = Recorded(valleys(4)[0])
    assert mo.check_gradient(fun, [0, 1, 0.5, 3], bounds=(0, 1))
    assert 0 <= np.min(fun.points) <= np.max(fun.points) <= 1


def test_a_simulator_that_fails():
    def fun(x):
        return (1.0 if x[0] == 1 else np.nan), x

    assert mo.check_gradient(fun, [1.0]).verdict is Verdict.INCONCLUSIVE
    with pytest.raises(ValueError, match="fails at x"):
        mo.check_gradient(fun, [2.0])


class Product(mo.InnerProduct):
    def __init__(self, function):
        self.function = function

    def prosca(self, u, v):
        return self.function(u, v)


class Scaling(mo.Basis):
    def __init__(self, there, back):
        self.there, self.back = there, back

    def ctonb(self, x):
        return self.there * x

    def ctcab(self, x):
        return self.back * x


@pytest.mark.parametrize("n", [1, 7, 200])
def test_the_stock_metrics_pass(n):
    factor = random_factor(np.random.default_rng(n), n)
    diagonal = mo.DiagonalMetric(np.logspace(-6, 6, n))
    for metric in mo.Euclidean(), diagonal, mo.MatrixMetric(factor.T @ factor):
        check = mo.check_geometry(metric, n)
        assert check, str(check)
        assert {"symmetry", "positivity", "orthonormality", "inversion"} <= check.errors.keys()


@pytest.mark.parametrize("n", [7, 200])
@pytest.mark.parametrize(
    ("function", "basis", "failure"),
    [
        (lambda u, v: u @ v + u[1:] @ v[:-1] / 3, None, "symmetry"),
        (lambda u, v: -u @ v, None, "positivity"),
        (lambda u, v: np.diff(u) @ np.diff(v), None, "positivity"),
        (lambda u, v: abs(u @ v), None, "linearity"),
        (lambda u, v: 4 * u @ v, Scaling(4, 1 / 4), "orthonormality"),
        (lambda u, v: 4 * u @ v, Scaling(2, 2), "inversion"),
        (lambda u, v: np.multiply(u, v, out=u).sum(), None, "purity"),
    ],
)
def test_each_fault_of_a_geometry_is_named(function, basis, failure, n):
    check = mo.check_geometry(Product(function), n, basis)
    assert check.failures == [failure]
    assert f"{failure:15}FAILS" in str(check)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("near", [1e-5, 1e-7, 1e-10])
def test_a_barrier_close_to_its_wall(seed, near):
    def fun(x):
        return ((10 * x - np.log(x)).sum(), 10 - 1 / x) if x.min() > 0 else (np.inf, None)

    assert mo.check_gradient(fun, [near, 0.5], seed=seed)
    wrong = altered(fun, lambda x, f, g: (f, g if g is None else 1.01 * g))
    assert mo.check_gradient(wrong, [near, 0.5], seed=seed).verdict is Verdict.WRONG


def test_quantised_slopes_are_noise_and_not_a_wrong_gradient():
    def logistic(seed, factor):
        rng = np.random.default_rng(seed)
        a = rng.standard_normal((100, 5), np.float32) * rng.choice(np.float32([-1, 1]), (100, 1))

        def fun(x):
            margins = a @ x.astype(np.float32)
            return np.logaddexp(0, -margins).mean(), -factor / (1 + np.exp(margins)) @ a / 100

        return mo.check_gradient(fun, np.zeros(5), seed=seed).verdict

    assert {logistic(seed, 1) for seed in range(300)} == {Verdict.NOISY}
    assert {logistic(seed, 1.1) for seed in range(30)} == {Verdict.WRONG}
    assert "cache" in Verdict.NOISY.value
