"""Bounds with a prior or a metric, and pairs from another mesh."""

from functools import cache

import attrs
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, lsq_linear, minimize

import modulopt as mo
from benchmarks.bounded_problems import emissions, friction, heating, profile, velocity
from benchmarks.box_qp import factorised
from benchmarks.priors import by, refined, simulations
from modulopt.quasi_newton.qp import box, dual, primal, sketch
from tests.problems import Recorded, random_convex, random_factor

SMALL = {profile: 64, emissions: 16, friction: 16, velocity: 16, heating: 100}
WAYS = {
    "dual": lambda p: {"preconditioner": mo.OperatorPreconditioner(p.B)},
    "primal": lambda p: {"preconditioner": mo.OperatorPreconditioner(p.B, inverse=p.Q)},
    "metric": lambda p: {"inner_product": mo.MatrixMetric(p.Q)},
}
each_way = pytest.mark.parametrize("way", WAYS)


@cache
def solved(make):
    problem = make(SMALL[make])
    return problem, *problem.optimum()


@each_way
@pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35])
@pytest.mark.parametrize("make", SMALL)
@pytest.mark.sweep
def test_inversions(make, kind, way):
    problem, best, least = solved(make)
    result = by(kind(**WAYS[way](problem)), problem)(recorded := Recorded(problem.fun))
    enough = 25 if make in (profile, emissions) else 40
    assert result.success
    assert min(recorded.values[:enough]) - least <= 1e-8 * (recorded.values[0] - least)
    assert (np.clip(recorded.points, *problem.bounds) == recorded.points).all()
    pushed = abs(g := problem.fun(best)[1]) > 1e-2 * abs(g).max()
    assert pushed.any()
    assert np.isin(result.x[pushed], problem.bounds).all()


@each_way
@pytest.mark.parametrize(
    ("origin", "decades", "dtype"), [(1e6, 0, float), (0, 8, float), (0, 0, np.float32)]
)
def test_far_from_the_origin_in_mixed_units_and_in_single_precision(way, origin, decades, dtype):
    plain, _, least = solved(emissions)
    units = 10 ** np.random.default_rng(0).uniform(-decades / 2, decades / 2, plain.x0.size)

    class Changed:
        Q = plain.Q.multiply(units).multiply(units[:, None]).tocsr()
        x0, bounds = plain.x0 / units + origin, (origin, None)
        B = staticmethod(lambda v: plain.B(v / units) / units)

    def fun(z):
        f, g = plain.fun((z.astype(float) - origin) * units)
        return dtype(f), (g * units).astype(dtype)

    result = by(mo.M1QN3(dtype=dtype, **WAYS[way](Changed)), Changed)(fun)
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert result.f == pytest.approx(least, rel=1e-6)
    assert result.simulations <= 45


@pytest.mark.parametrize(
    ("with_inverse", "limit"),
    [
        (True, (box, "PRIMAL_BUDGET", 10_000)),
        (True, (box, "PRIMAL_BUDGET", 1)),
        (False, (sketch, "_MOST_ROWS", 100)),
        (False, (sketch, "_MOST_ROWS", 4)),
        (False, (dual, "_SKETCHED_STEPS", 2)),
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_the_step_minimises_the_dense_model_over_the_box(seed, with_inverse, limit, monkeypatch):
    monkeypatch.setattr(primal, "LEFT", 1e-14)
    monkeypatch.setattr(dual, "_LEFT_BY_SKETCH", 1e-14)
    monkeypatch.setattr(dual, "LEFT", 1e-14)
    monkeypatch.setattr(*limit)
    rng = np.random.default_rng(seed)
    (fun, x0), root = random_convex(rng, 12), random_factor(rng, 12)
    inverse = np.linalg.inv(root @ root.T) if with_inverse else None
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(root @ root.T, inverse=inverse))
    pairs = attrs.evolve(solver, max_iterations=5).minimize(fun, x0).inverse_hessian
    run = solver.start(x0, bounds=(x0 - 0.1, x0 + 0.2), warm_start=pairs)
    run.tell(*fun(run.ask()))
    factor = np.linalg.inv(np.linalg.cholesky([pairs @ e for e in np.eye(12)]))
    best = lsq_linear(factor, -np.linalg.solve(factor.T, fun(x0)[1]), (-0.1, 0.2), "bvls").x
    np.testing.assert_allclose(run.ask() - x0, best, atol=1e-6)


def test_the_products_do_not_grow_with_the_mesh_and_an_inverse_adds_none():
    def products(n, with_inverse):
        decay = np.exp(-10 / n)
        middle = np.r_[1, np.full(n - 2, 1 + decay**2), 1]
        inverse = sparse.diags([-decay, middle, -decay], [-1, 0, 1], (n, n)) / (1 - decay**2)
        solve = factorised(inverse)
        cells = np.linspace(0, n - 1, 12, dtype=int)[1:-1]
        calls = []

        def fun(x):
            misfit = 10 * (x[cells] - np.resize([1, -1], 10))
            g = inverse @ x
            f = x @ g + misfit @ misfit
            g[cells] += 10 * misfit
            return f / 2, g

        prior = mo.OperatorPreconditioner(
            lambda v: calls.append(1) or solve(v), inverse=inverse if with_inverse else None
        )
        assert mo.M1QN3(preconditioner=prior).minimize(fun, np.zeros(n), bounds=(0, None)).success
        return len(calls)

    assert products(8000, True) <= products(8000, False) <= 3 * products(500, False)


def test_a_users_preconditioner_that_is_not_diagonal():
    problem, _, least = solved(friction)

    class Smoothing(mo.Preconditioner):
        def update(self, state, space, pair):
            return pair.curvature / space.dot(pair.y, problem.B(pair.y))

        def apply(self, state, space, v):
            return (state or 1) * problem.B(v)

    result = by(mo.M1QN3(preconditioner=Smoothing()), problem)(problem.fun)
    assert result.success
    assert result.f == pytest.approx(least, rel=1e-7)


def test_a_subproblem_that_cannot_be_solved_is_no_success():
    indefinite = mo.OperatorPreconditioner([[1.0, 3.0], [3.0, 1.0]])
    result = mo.M1QN3(preconditioner=indefinite).minimize(
        lambda x: (x @ x, 2 * x), [1.0, -2.0], bounds=([0.5, -9], 9)
    )
    assert not result.success


def test_a_subproblem_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(box, "LAST_BUDGET", 0)
    problem, _, least = solved(profile)
    result = by(mo.M1QN3(**WAYS["dual"](problem)), problem)(problem.fun)
    assert result.f > least + 1e-3
    assert result.status is mo.Status.NO_DESCENT
    assert "could not be minimised over the feasible set" in result.message


def test_a_wrong_inverse_is_refused():
    problem = solved(profile)[0]
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(problem.B, inverse=problem.B))
    with pytest.raises(ValueError, match="inverse is not the inverse"):
        solver.start(problem.x0, bounds=problem.bounds)


def test_a_nonlinear_inversion_without_bounds():
    problem = solved(friction)[0]
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(problem.B), tolerance=1e-10)
    least = solver.minimize(problem.fun, problem.x0).f
    assert simulations(problem, least, by(solver, problem, bounds=None)) <= 65


@pytest.mark.parametrize("way", ["primal", "metric"])
def test_pairs_from_a_coarse_mesh_save_simulations(way):
    coarse, (fine, _, least) = velocity(8), solved(velocity)
    found = by(mo.M1QN3(**WAYS[way](coarse)), coarse)(coarse.fun)
    on_gradients = None if way == "metric" else lambda y: fine.Q @ refined(coarse.B(y))
    pairs, solver = found.inverse_hessian.mapped(refined, on_gradients), mo.M1QN3(**WAYS[way](fine))
    cold, warm = (
        simulations(fine, least, by(solver, fine, x0=refined(found.x), warm_start=start))
        for start in (None, pairs)
    )
    assert warm < 0.8 * cold


def test_mapped_pairs_meet_the_secant_equation_in_the_new_form():
    hessian, doubling = np.array([1.0, 7.0, 30.0]), np.eye(3).repeat(2, axis=0)
    found = mo.M1QN3().minimize(lambda x: (hessian @ x**2 / 2, hessian * x), np.ones(3))
    for on_steps in doubling, lambda v: {"a": (doubling @ v)[:4], "b": (doubling @ v)[4:]}:
        run = mo.M1QN3().start(
            {"a": np.ones(4), "b": np.ones(2)}, warm_start=found.inverse_hessian.mapped(on_steps)
        )
        run.tell(hessian.sum(), {"a": hessian.repeat(2)[:4], "b": hessian.repeat(2)[4:]})
        np.testing.assert_allclose(np.concatenate(list(run.ask().values())), 0, atol=1e-4)


def test_mapped_pairs_with_no_curvature_are_dropped_and_wrong_ones_are_named():
    found = mo.M1QN3().minimize(*random_convex(np.random.default_rng(0), 4)).inverse_hessian
    run = mo.M1QN3().start(np.ones(4), warm_start=found.mapped(np.copy, np.negative))
    run.stop()
    assert run.result.inverse_hessian.pairs == 0 < found.pairs
    with pytest.raises(ValueError, match=r"a step of warm_start has shape \(4,\)"):
        mo.M1QN3().start(np.ones(5), warm_start=found.mapped(np.copy))
    with pytest.raises(TypeError, match="on_steps must be"):
        found.mapped(2)


def test_the_default_takes_its_own_warm_start_once_bounds_are_added(tmp_path):
    problem, _, least = solved(heating)
    solver = mo.M1QN3(**WAYS["metric"](problem))
    free = by(solver, problem, bounds=None)(problem.fun)
    boxed = by(solver, problem, warm_start=free.inverse_hessian)(problem.fun)
    assert boxed.f == pytest.approx(least, rel=1e-7)
    boxed.inverse_hessian.save(tmp_path / "pairs")
    again = by(solver, problem, warm_start=solver.load_inverse_hessian(tmp_path / "pairs"))
    assert again(problem.fun).f == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_an_ensemble_prior_keeps_x_in_its_range(seed):
    rng = np.random.default_rng(seed)
    members = np.cumsum(rng.standard_normal((40, 8)), axis=0) / 10
    observe, to_weights = rng.standard_normal((12, 40)), np.linalg.pinv(members)
    data = observe @ members @ rng.standard_normal(8)

    def fun(x):
        weights, misfit = to_weights @ (x - 0.3), observe @ (x - 0.3) - data
        return (weights @ weights + misfit @ misfit) / 2, weights @ to_weights + misfit @ observe

    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(members @ members.T))
    result = solver.minimize(fun, np.full(40, 0.3), bounds=(0, None))
    truth = minimize(
        lambda w: fun(0.3 + members @ w)[0],
        np.zeros(8),
        constraints=LinearConstraint(members, -0.3),
        tol=1e-12,
    )
    assert result.success
    assert result.f == pytest.approx(truth.fun, rel=1e-5)
    np.testing.assert_allclose(members @ to_weights @ (result.x - 0.3), result.x - 0.3, atol=1e-8)
