"""Inexact oracles, defaults at any scale, and warm starts, with both models."""

import re

import attrs
import numpy as np
import pytest

import modulopt as mo
from benchmarks import dual_problems
from benchmarks.duals import summed
from benchmarks.nonsmooth_problems import PROBLEMS
from tests.bundle.sums import DUALS, MODELS, A, least_misfit, oracle, terms


def inexact(dual, gap, slopes):
    """It answers with the solutions for other prices, as far off as the gap allows."""
    rng = np.random.default_rng(0)

    def components(x):
        exact, shift = dual(x)[0], 0.03 * abs(x) * rng.uniform(-1, 1, x.size)
        while True:
            values, rows = dual.components(x + shift)
            if exact - (values := values - rows @ shift).sum() <= gap * abs(exact):
                slopes.append(rows)
                return values, rows
            shift /= 2

    return components


@MODELS
@pytest.mark.parametrize("gap", [1e-2, 1e-4])
@pytest.mark.parametrize("name", DUALS)
@pytest.mark.sweep
def test_with_noise_it_converges_to_a_feasible_primal(name, gap, model):
    dual, slopes = DUALS[name], []
    fun = oracle(inexact(dual, gap, slopes), model)
    result = mo.N1CV2(model=model, noise=gap).minimize(fun, dual.x0, bounds=dual.bounds)
    assert result.success
    assert dual(result.x)[0] == pytest.approx(dual.optimum(), rel=gap)
    slack = np.einsum("ks,skn->n", np.broadcast_to(result.weights, np.shape(slopes)[1::-1]), slopes)
    bounded = np.isfinite(dual.bounds[0]) if dual.bounds else False
    assert np.where(bounded, -slack, abs(slack)).max() < 1e-5 * abs(np.array(slopes)).max()
    assert result.error >= 0


@pytest.mark.parametrize(
    ("name", "model"), [("units", None), ("assignment", None), ("units", mo.Disaggregated())]
)
def test_without_it_the_message_has_a_noise_that_works(name, model):
    dual = DUALS[name]

    def run(**settings):
        fun = oracle(inexact(dual, 1e-3, []), model)
        return mo.N1CV2(model=model, **settings).minimize(fun, dual.x0, bounds=dual.bounds)

    result = run()
    assert result.status is mo.Status.NOT_CONVEX
    assert np.isfinite([*result.x, *result.aggregate, *result.weights.flat]).all()
    noise = float(re.search(r"noise=(\S+) would", result.message)[1])
    assert 1e-4 < noise < 1e-2
    assert run(noise=noise).success


@MODELS
@pytest.mark.parametrize(
    ("unit", "data"), [(1, 1), (1e-9, 1), (1e9, 1), (1, 1e10), (1, 1e-10), (1, 1e25)]
)
@pytest.mark.parametrize("exact_fit", [False, True])
def test_the_default_test_has_no_unit(unit, data, exact_fit, model):
    def fun(x):
        residuals = A @ (x - data * np.arange(4))
        values, rows = (
            (abs(residuals), np.sign(residuals)[:, None] * A) if exact_fit else terms(x / data)
        )
        return unit * values * (1 if exact_fit else data), unit * rows

    result = mo.N1CV2(model=model).minimize(oracle(fun, model), np.zeros(4))
    assert result.success
    assert result.criterion <= 1e-6
    assert result.f / unit / data == pytest.approx(
        0 if exact_fit else least_misfit(), rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "shift", "level"),
    [("CB3", 20, 0), ("Shor", 1e5, 0), ("Maxl", 1e4, 0), ("Shor", 0, 1e5), ("Maxq", 0, 0)],
)
def test_neither_a_far_start_nor_a_constant_loosens_it(name, shift, level):
    fun, x0, optimum = PROBLEMS[name]

    def raised(x):
        with np.errstate(over="ignore"):
            f, g = fun(x)
        return f + level, g

    result = mo.N1CV2().minimize(raised, x0 + shift * np.sign(np.cos(np.arange(x0.size) + 2)))
    assert result.success
    assert result.f - level == pytest.approx(optimum, abs=1e-4)


@MODELS
@pytest.mark.parametrize("spread", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_far_start_does_not_make_f_look_like_zero(model, spread, seed):
    rng = np.random.default_rng(seed)
    units = np.logspace(-spread, spread, 5)
    a, best = rng.standard_normal((11, 5)) / units, rng.standard_normal(5) * units

    def components(x):
        r = a @ (x - best)
        return abs(r), np.sign(r)[:, None] * a

    x0 = 1e6 * rng.standard_normal(5) * units
    assert mo.N1CV2(model=model).minimize(oracle(components, model), x0).f < 1e-3


def test_a_given_tolerance_is_absolute_and_the_defaults_read_as_before():
    def fun(x):
        return tuple(1e6 * part for part in summed(terms)(x))

    result = mo.N1CV2(tolerance=1e-3).minimize(fun, np.zeros(4))
    assert result.success
    assert result.error <= result.criterion <= 1e-3
    solver = attrs.evolve(mo.N1CV2(), max_simulations=99)
    assert (solver.tolerance, solver.bundle_size) == (1e-6, 100)
    assert (
        solver.minimize(lambda x: tuple(1e-15 * p for p in fun(x)), np.zeros(4)).f
        < 1e-9 * 1.000001 * least_misfit()
    )


def test_the_default_bundle_grows_and_resumes(tmp_path):
    dual = dual_problems.multicommodity_flow()
    run = mo.N1CV2().start(dual.x0, bounds=dual.bounds)
    for _ in range(220):
        run.tell(*dual(run.ask()))
    run.save(tmp_path / "save")
    result = run.minimize(dual)
    assert result.success
    assert result.cuts > 100
    assert (mo.N1CV2().resume(tmp_path / "save").minimize(dual).x == result.x).all()
    capped = mo.N1CV2(bundle_size=100, max_simulations=220)
    assert capped.minimize(dual, dual.x0, bounds=dual.bounds).cuts == 100


class Branching:
    def __init__(self, model, **settings):
        self.model, self.solver = model, mo.N1CV2(model=model, **settings)

    def solve(self, barred, x0, picks, pool=None):
        dual = dual_problems.generalized_assignment(1, 5, barred)

        def components(x):
            picks.append((answer := dual.components(x))[1])
            return answer

        return self.solver.minimize(oracle(components, self.model), x0, warm_start=pool), dual


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (None, {}),
        pytest.param(None, {"bundle_size": 20, "tolerance": 1e-2}, marks=pytest.mark.slow),
        (mo.Disaggregated(), {}),
        (mo.Disaggregated(groups=3), {}),
    ],
)
def test_a_dive_with_warm_starts(model, settings):
    tree, barred, picks = Branching(model, **settings), np.zeros((5, 25), bool), []
    result, _ = tree.solve(barred, np.zeros(25), picks)
    warm = cold = 0
    for _ in range(3):
        weights = np.broadcast_to(result.weights, (6, len(picks)))
        shares = np.einsum("ks,skj->kj", weights, picks)[:-1]
        np.testing.assert_allclose(shares.sum(axis=0), 1, atol=1e-3)
        assert shares[barred].max(initial=0) < 1e-9
        barred.flat[abs(shares - 0.6).argmin()] = True
        invalid = (np.array(picks) * np.vstack([barred, np.zeros(25)])).any(axis=2).T
        pool = result.cut_pool.without(invalid if model else invalid.any(axis=0))
        assert len(pool) < len(result.cut_pool)
        result, dual = tree.solve(barred, result.x, picks, pool)
        assert result.success
        assert result.f == pytest.approx(dual.optimum(), abs=2e-2 if settings else 1e-3)
        warm, cold = (
            warm + result.simulations,
            cold + tree.solve(barred, np.zeros(25), [])[0].simulations,
        )
    assert settings or warm < 0.6 * cold


@MODELS
def test_a_cut_that_is_not_valid_forbids_success(model):
    solver, fun = mo.N1CV2(model=model), oracle(terms, model)
    parent = solver.minimize(fun, np.zeros(4))
    lower = oracle(lambda x: tuple(part / 2 for part in terms(x)), model)
    result = solver.minimize(lower, parent.x, warm_start=parent.cut_pool)
    assert result.status is mo.Status.NOT_CONVEX
    assert "warm_start still valid" in result.message
    nothing = parent.cut_pool.without(range(parent.simulations))
    assert solver.minimize(lower, parent.x, warm_start=nothing).success


@MODELS
def test_a_warm_start_is_saved_before_the_first_answer(model, tmp_path):
    solver, fun = mo.N1CV2(model=model), oracle(terms, model)
    pool = solver.minimize(fun, np.zeros(4)).cut_pool
    run = solver.start(np.ones(4), bounds=(0, None), warm_start=pool)
    run.save(tmp_path / "save")
    resumed = solver.resume(tmp_path / "save").minimize(fun)
    assert (resumed.weights == run.minimize(fun).weights).all()
    assert resumed.f == pytest.approx(least_misfit((0, None)), rel=1e-6)


def test_a_warm_start_that_does_not_fit():
    pool = mo.N1CV2().minimize(summed(terms), np.zeros(4)).cut_pool
    with pytest.raises(ValueError, match="number of unknowns is 4"):
        mo.N1CV2().start(np.zeros(3), warm_start=pool)
    with pytest.raises(ValueError, match="another model"):
        mo.N1CV2(model=mo.Disaggregated()).start(np.zeros(4), warm_start=pool)
    with pytest.raises(ValueError, match="invalid must be indices"):
        pool.without([True])


def test_a_subproblem_at_its_limit_does_not_cycle():
    fun, x0, _ = PROBLEMS["L1HILB"]
    for unit in 1e-9, 1, 1e9:
        scaled = lambda x, unit=unit: tuple(unit * part for part in fun(x))  # noqa: E731
        assert mo.N1CV2().minimize(scaled, x0).success
        assert mo.N1CV2(tolerance=1e-13 * unit).minimize(scaled, x0).simulations < 1000


@pytest.mark.parametrize("name", ["CB2", "CB3", "DEM", "QL", "Shor", "MAXQUAD", "Goffin"])
def test_a_start_at_its_own_answer_is_a_success(name):
    fun, x0, optimum = PROBLEMS[name]
    with np.errstate(over="ignore"):
        again = mo.N1CV2().minimize(fun, mo.N1CV2().minimize(fun, x0).x)
    assert again.success
    assert again.f == pytest.approx(optimum, abs=1e-5)


@MODELS
def test_a_start_where_all_is_zero(model):
    def fun(x):
        return abs(A @ x), np.where(A @ x < 0, -1, 1)[:, None] * A

    assert mo.N1CV2(model=model).minimize(oracle(fun, model), np.zeros(4)).success


@MODELS
def test_a_warm_start_whose_first_simulation_fails(model):
    solver = mo.N1CV2(model=model)
    pool = solver.minimize(oracle(terms, model), np.zeros(4)).cut_pool
    result = solver.minimize(lambda x: (np.nan, x), np.zeros(4), warm_start=pool)
    assert (result.status, result.cut_pool, result.weights.sum()) == (mo.Status.BAD_START, None, 0)


@pytest.mark.parametrize("seed", range(3))
def test_inherited_cuts_do_not_stall_an_exact_fit(seed):
    weights, x0 = np.where(np.arange(12) % 4, 1, 9), np.random.default_rng(seed).normal(size=12)

    def fun(x):
        return weights @ (x - 1) ** 2 / 2, weights * (x - 1)

    solver = mo.N1CV2(max_simulations=500)
    assert solver.minimize(fun, x0, warm_start=solver.minimize(fun, x0).cut_pool).success
