"""The engine against dense formulas, in random metrics."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from tests.problems import random_convex, random_factor, trial_points

seeds = st.integers(0, 2**32 - 1)
sizes = st.integers(3, 12)
memories = st.integers(1, 6)
scalings = st.sampled_from([mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()])


def run_in_random_metric(seed, n, **settings):
    """The factor L, the result, and the iterates as (x, f, g)."""
    rng = np.random.default_rng(seed)
    factor = random_factor(rng, n)
    metric = mo.FactoredMetric(factor)
    fun, x0 = random_convex(rng, n)
    fun = mo.with_gradient(fun, metric)
    iterates = [(x0, *fun(x0))]
    keep = mo.on(mo.Iterated, lambda event: iterates.append((event.x, event.f, event.g)))
    solver = mo.M1QN3(inner_product=metric, listeners=[keep], tolerance=1e-4, **settings)
    run = solver.start(x0)
    first_trials = []
    while not run.done:
        x = run.ask()
        if run.simulations and len(first_trials) == run.iterations:
            first_trials.append(x)
        run.tell(*fun(x))
    return factor, run.result, iterates, first_trials


def dense_inverse_hessian(factor, pairs, m, diagonal):
    """Section 2.2 of the M1QN3 manual, with matrices."""
    metric, identity = factor.T @ factor, np.eye(len(factor))
    if diagonal:
        d = np.ones(len(factor))
        for s, y in ((factor @ s, factor @ y) for s, y in pairs):
            ys, ydy, sds = y @ s, y @ (d * y), s @ (s / d)
            d = 1 / (ydy / (ys * d) + y**2 / ys - ydy * s**2 / (ys * sds * d**2))
        w = np.linalg.solve(factor, d[:, None] * factor)
    else:
        s, y = pairs[-1]
        w = (y @ metric @ s) / (y @ metric @ y) * identity
    for s, y in pairs[-m:]:
        ys = y @ metric @ s
        left, right = (identity - np.outer(u, metric @ v) / ys for u, v in ((s, y), (y, s)))
        w = left @ w @ right + np.outer(s, metric @ s) / ys
    return w


def pairs_of(iterates):
    return [(b[0] - a[0], b[2] - a[2]) for a, b in pairwise(iterates)]


@given(seeds, sizes, memories, scalings)
def test_the_direction_is_the_dense_bfgs_formula(seed, n, m, scaling):
    factor, _, iterates, first_trials = run_in_random_metric(
        seed, n, memory=mo.CoreMemory(m), preconditioner=scaling, line_search=mo.Mlis3()
    )
    pairs = pairs_of(iterates)
    for k in range(1, len(pairs)):
        w = dense_inverse_hessian(factor, pairs[:k], m, scaling.needs_basis)
        x, _, g = iterates[k]
        assert np.linalg.norm(first_trials[k] - x + w @ g) < 1e-7 * np.linalg.norm(w @ g)


@given(seeds, sizes, memories, scalings)
def test_the_matrix_is_a_positive_secant_matrix(seed, n, m, scaling):
    factor, result, iterates, _ = run_in_random_metric(
        seed, n, memory=mo.CoreMemory(m), preconditioner=scaling, line_search=mo.Mlis3()
    )
    s, y = pairs_of(iterates)[-1]
    assert np.linalg.norm(result.inverse_hessian @ y - s) < 1e-7 * np.linalg.norm(s)
    form = factor.T @ factor @ np.array([result.inverse_hessian @ e for e in np.eye(n)]).T
    np.testing.assert_allclose(form, form.T, atol=1e-9 * abs(form).max())
    assert np.linalg.eigvalsh(form).min() > 0


@given(seeds, sizes, st.floats(0.01, 0.99), st.floats(-6, 6))
def test_accepted_steps_meet_the_wolfe_conditions(seed, n, curvature, exponent):
    factor, result, iterates, _ = run_in_random_metric(
        seed, n, line_search=mo.Mlis3(curvature=curvature), expected_decrease=10**exponent
    )
    assert result.success
    for (x, f, g), (x_new, f_new, g_new) in pairwise(iterates):
        covector = factor.T @ factor @ (x_new - x)
        assert f_new <= f + 1e-4 * g @ covector
        assert g_new @ covector >= curvature * g @ covector


@given(seeds, sizes, st.sampled_from([{}, {"preconditioner": mo.ScalarPreconditioner()}]))
def test_a_metric_is_a_change_of_variables(seed, n, settings):
    rng = np.random.default_rng(seed)
    factor = random_factor(rng, n)
    fun, x0 = random_convex(rng, n)

    def changed(z):
        f, g = fun(np.linalg.solve(factor, z))
        return f, np.linalg.solve(factor.T, g)

    # The guard weighs each variable apart, which no change of variables preserves.
    settings = {"max_simulations": 12, "stopping": mo.GradientReduction(), **settings}
    metric = mo.FactoredMetric(factor)
    x = trial_points(mo.M1QN3(inner_product=metric, **settings), mo.with_gradient(fun, metric), x0)
    z = trial_points(mo.M1QN3(**settings), changed, factor @ x0)
    np.testing.assert_allclose(x @ factor.T, z, atol=1e-7)


@given(
    seeds, sizes, st.sampled_from(["metric", "two", "sup"]), st.floats(-14, -1), st.integers(1, 60)
)
def test_success_means_that_the_test_is_met(seed, n, norm, exponent, budget):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 10, n)
    metric = mo.DiagonalMetric(weights)
    fun, x0 = random_convex(rng, n)
    fun = mo.with_gradient(fun, metric)
    size = {
        "metric": lambda g: np.sqrt(weights @ g**2),
        "two": np.linalg.norm,
        "sup": lambda g: abs(g).max(),
    }[norm]
    solver = mo.M1QN3(
        inner_product=metric, norm=norm, tolerance=10**exponent, max_simulations=budget
    )
    result = solver.minimize(fun, x0)
    reached = size(fun(result.x)[1]) / size(fun(x0)[1])
    assert result.criterion == pytest.approx(reached, rel=1e-9, abs=0)
    assert not result.success or reached < 10**exponent


def test_a_pair_whose_y_is_lost_beside_g_keeps_the_secant_equation():
    # A steep constant slope in x₂, which H⁰ keeps the steps from following, drowns ⟨S, g⟩.
    class Reluctant(mo.Preconditioner):
        def apply(self, state, space, v):
            return v * [1, 1, 1e-12]

    def fun(x):
        return x[0] ** 2 + 5 * x[1] ** 2 + 1e6 * x[2], np.array([2 * x[0], 10 * x[1], 1e6])

    events = []
    keep = mo.on(mo.Iterated, events.append)
    solver = mo.M1QN3(preconditioner=Reluctant(), max_iterations=2, listeners=[keep])
    result = solver.minimize(fun, [3, 1, 0])
    ((s, y),) = pairs_of([(event.x, event.f, event.g) for event in events])
    np.testing.assert_allclose(result.inverse_hessian @ y, s, rtol=1e-9, atol=1e-15)
