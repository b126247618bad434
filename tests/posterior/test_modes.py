"""Error bars, against Kalman's formula."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import modulopt as mo
from benchmarks.inversion_problems import matern
from modulopt import plots


def solved(n, **options):
    problem = matern(n, **options)
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(problem.prior))
    return problem, solver.minimize(problem.fun, problem.x0).x


def quadratic(hessian):
    return lambda x: (x @ hessian @ x / 2, hessian @ x)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("n", "error"), [(64, 0.1), (1024, 0.1), (256, 1e-3), (256, 3.0)])
def test_against_the_dense_posterior(n, error, exact):
    (fun, x0, prior, posterior, _), x = solved(n, error=error)
    hessian = (lambda x, v: fun(v)[1] - fun(x0)[1]) if exact else None
    modes = mo.hessian_modes(fun, x, prior=prior.dot, hessian=hessian)
    assert (modes.converged, modes.is_minimum) == (True, True)
    assert modes.simulations < 45
    np.testing.assert_allclose(modes.variances(1), posterior.diagonal(), rtol=0.01)
    v = np.cos(np.arange(n) / 9)
    np.testing.assert_allclose(modes @ v, posterior @ v, atol=0.01 * abs(posterior @ v).max())
    values = np.sort(np.linalg.eigvals(np.linalg.solve(posterior, prior)).real)[::-1]
    assert (abs(modes.values[:10] - values[:10]) <= modes.errors[:10] + 1e-5 * values[:10]).all()
    first = modes.vectors[0]
    np.testing.assert_allclose(
        prior @ (fun(first)[1] - fun(x0)[1]), values[0] * first, atol=1e-3 * values[0]
    )


def test_cut_short_it_says_so_and_its_errors_hold():
    (fun, _, prior, posterior, _), x = solved(128)
    modes = mo.hessian_modes(fun, x, prior=prior, max_simulations=12)
    assert (modes.converged, modes.is_minimum, modes.simulations) == (False, True, 12)
    assert "Raise max_simulations" in modes.message
    assert (modes.variances() > 0.9 * posterior.diagonal()).all()
    values = np.linalg.eigvals(np.linalg.solve(posterior, prior)).real
    assert (abs(modes.values[:, None] - values).min(axis=1) <= modes.errors + 1e-4).all()
    assert "not converged" in plots.spectrum(modes, Figure().subplots()).get_title()


@pytest.mark.parametrize("n", [12, 200_000])
@pytest.mark.parametrize("values", [[50] * 6, [9, 9, 9, 3, 3, 0.5], [1.2]])
def test_repeated_and_faint_eigenvalues_are_all_found(values, n):
    weights = np.append(values, np.ones(n - len(values)))
    modes = mo.hessian_modes(lambda x: (weights @ x**2 / 2, weights * x), np.zeros(n))
    assert modes.converged
    np.testing.assert_allclose(modes.variances(), 1 / weights, rtol=0.01)


def test_fields_in_very_different_units():
    spread = {"large": 1e6, "small": 1e-7}
    weights = np.r_[100, 4, np.ones(48)]

    def fun(x):
        g = {k: weights * x[k] / spread[k] ** 2 for k in x}
        return sum((g[k] * x[k]).sum() for k in x) / 2, g

    x = {"large": np.ma.MaskedArray(np.zeros(50), np.arange(50) == 1), "small": np.zeros(50)}
    by_prior = mo.hessian_modes(fun, x, prior=lambda v: {k: spread[k] ** 2 * v[k] for k in v})
    by_scale = mo.hessian_modes(fun, x, scale=spread)
    for found in by_prior.variances({k: s**2 for k, s in spread.items()}), by_scale.variances():
        assert found["large"].mask.sum() == 1
        for name, size in spread.items():
            assert abs(found[name] * weights / size**2 - 1).max() < 0.01
    assert set(by_scale.vectors[0]) == set(spread)
    with pytest.raises(ValueError, match=r"no value at index \[0\] of 'small'"):
        by_prior.variances({"large": 1e12})


def test_in_a_metric():
    hessian, metric = np.array([[5.0, 1], [1, 2]]), mo.MatrixMetric([[2, 1], [1, 3]])
    fun = mo.with_gradient(quadratic(hessian), metric)
    modes = mo.hessian_modes(fun, [0, 0], inner_product=metric)
    np.testing.assert_allclose(modes.variances(), np.linalg.inv(hessian).diagonal())


def test_a_saddle_and_a_slope_are_no_minima():
    saddle = mo.hessian_modes(quadratic(np.diag([3.0, 1, -2])), np.zeros(3))
    assert not saddle.is_minimum
    with pytest.raises(ValueError, match="no minimum: the Hessian has the eigenvalue -2"):
        saddle.variances()
    slope = mo.hessian_modes(quadratic(np.diag([4.0, 1, 1])), [3, 0, 0])
    assert not slope.is_minimum
    assert "6 standard deviations" in slope.message


def test_noise_is_reported_and_a_longer_step_cures_it():
    (fun, _, prior, posterior, _), x = solved(64)
    rng = np.random.default_rng(0)

    def noisy(x):
        f, g = fun(x)
        return f, g + 1e-4 * rng.standard_normal(64)

    modes = mo.hessian_modes(noisy, x, prior=prior)
    assert not modes.converged
    assert "raise step" in modes.message
    modes = mo.hessian_modes(noisy, x, prior=prior, step=1)
    assert modes.converged
    np.testing.assert_allclose(modes.variances(), posterior.diagonal(), rtol=0.03)


@pytest.mark.parametrize(
    ("error", "words"), [(mo.SimulationFailed, "failed"), (mo.StopOptimization, "asked to stop")]
)
def test_a_simulator_that_gives_up_leaves_what_was_found(error, words):
    calls = []

    def fun(x):
        calls.append(x)
        if (len(calls) == 2 and error is mo.SimulationFailed) or len(calls) > 4:
            raise error
        return quadratic(np.diag(np.arange(2.0, 11)))(x)

    modes = mo.hessian_modes(fun, np.zeros(9))
    assert not modes.converged
    assert words in modes.message
    assert modes.values.size >= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": np.eye(3)}, "prior has shape"),
        ({"prior": -np.eye(2)}, "prior is not positive"),
        ({"max_simulations": 1}, "max_simulations"),
        ({"step": 0}, "step must be positive"),
        ({"hessian": np.eye(2)}, "hessian must be a function"),
    ],
)
def test_refusals(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mo.hessian_modes(quadratic(np.eye(2)), [0, 0], **options)


def test_wrong_prior_variances_are_refused():
    modes = mo.hessian_modes(quadratic(np.diag([1.0, 2])), [0, 0], prior=lambda v: 9 * v)
    with pytest.raises(ValueError, match="not the diagonal of the prior"):
        modes.variances(3)
    with pytest.raises(TypeError, match="needs prior_variances"):
        modes.variances()


@pytest.mark.parametrize("has_prior", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_variables_on_their_bounds_are_held_and_no_simulation_leaves_the_box(seed, has_prior):
    rng = np.random.default_rng(seed)
    cells = np.arange(30)
    prior = np.exp(-abs(cells - cells[:, None]) / 5) if has_prior else np.eye(30)
    data = 3 * rng.normal(size=(5, 30))
    hessian = np.linalg.inv(prior) + data.T @ data
    held = rng.random(30) < 0.3
    x = np.where(held, 0, rng.choice([1e-12, 0.5, 1 - 1e-9], 30))  # some are free by a hair

    def fun(z):
        assert ((z >= 0) & (z <= 1)).all()
        return (z - x) @ hessian @ (z - x) / 2 + z @ held, hessian @ (z - x) + held

    modes = mo.hessian_modes(fun, x, prior=prior if has_prior else None, bounds=(0, 1))
    covariance = np.zeros((30, 30))
    covariance[np.ix_(~held, ~held)] = np.linalg.inv(hessian[np.ix_(~held, ~held)])
    assert (modes.converged, modes.is_minimum, modes.simulations < 25) == (True, True, True)
    np.testing.assert_allclose(modes.variances(), covariance.diagonal(), rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(modes @ cells, covariance @ cells, rtol=1e-4, atol=1e-6)


def test_a_box_that_holds_every_variable_or_not_x():
    def fun(x):
        return x.sum(), np.ones(2)

    modes = mo.hessian_modes(fun, np.zeros(2), bounds=(0, None))
    assert (modes.is_minimum, modes.variances().tolist()) == (True, [0, 0])
    with pytest.raises(ValueError, match="outside the bounds"):
        mo.hessian_modes(fun, np.zeros(2), bounds=(1, None))
