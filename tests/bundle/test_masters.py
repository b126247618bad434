"""Subproblems that are solved roughly, against exact solves; and a PIQP that fails."""

import numpy as np
import pytest
from scipy import sparse

import modulopt as mo
from benchmarks.network_design import dual_of, in_mixed_units, random_network
from benchmarks.networks import race
from modulopt.bundle.models import sums
from modulopt.bundle.qp.gradients import by_gradients
from modulopt.bundle.qp.master import Master
from modulopt.bundle.qp.simplex import SimplexQP
from modulopt.bundle.qp.sparse import by_interior_point
from tests.bundle.sums import least_misfit, terms


def dual_value(master, alpha):
    step = master.step(alpha @ master.rows)
    return alpha @ master.heights(alpha) + step @ step / 2


@pytest.mark.parametrize("seed", range(5))
def test_the_gradients_reach_the_interior_points_value(seed):
    rng = np.random.default_rng(seed)
    rows = sparse.csr_array(rng.normal(size=(60, 15)) * (rng.random((60, 15)) < 0.3))
    owners = rng.permutation(np.append(np.arange(12), rng.integers(10, size=48)))
    master = Master(rows, rng.random(60), owners, -rng.random(15), np.full(15, np.inf))
    alpha, solved = by_gradients(master, np.zeros(60), 1e-5, 5000)
    exact = by_interior_point(master, np.ones(60, bool))
    assert (solved, alpha.min() >= 0) == (True, True)
    np.testing.assert_allclose(np.bincount(owners, alpha), 1)
    assert dual_value(master, alpha) == pytest.approx(dual_value(master, exact), rel=1e-4)


def test_a_large_face_is_exact_unless_it_may_be_rough():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 400))
    gram = rows @ rows.T
    qp = SimplexQP(np.zeros(300))
    qp.solve(gram, np.zeros(300))
    linear = 3 * rng.random(300)
    for roughness in 0.3, 1e-10:
        assert qp.face.size > 100
        qp.solve(gram, linear, roughness)
        gradient = gram @ qp.weights + linear
        value = qp.weights @ (gradient + linear) / 2
        assert qp.weights @ gradient - gradient.min() <= roughness * value


@pytest.mark.parametrize(("model", "most"), [(None, 1.3), (mo.Disaggregated(), 2)])
def test_a_network_dual_costs_about_what_the_plain_metric_does_in_any_units(model, most):
    dual = dual_of(random_network(100, nodes=10, arcs=45, goods=25))
    least = dual.optimum()
    plain = race(dual, least, 1e-3, model=model, preconditioner=mo.ProximalMetric())
    for same in dual, in_mixed_units(dual, 0, 4):
        learnt = race(same, least, 1e-3, model=model, cheap_simulator=same is dual)
        assert learnt.gaps[-1] <= 1e-3
        assert learnt.calls(1e-3) <= most * plain.calls(1e-3)


def test_the_gradients_stand_in_for_piqp(monkeypatch):
    monkeypatch.setattr(sums, "by_interior_point", lambda *_: None)
    result = mo.N1CV2(model=mo.Disaggregated()).minimize(terms, np.zeros(4))
    assert result.f == pytest.approx(least_misfit(), rel=1e-4)
    assert result.success or "PIQP has failed" in result.message


def test_a_master_that_nothing_solves_is_named(monkeypatch):
    monkeypatch.setattr(sums, "by_interior_point", lambda *_: None)
    monkeypatch.setattr(sums, "_LAST_RESORT", 0)
    result = mo.N1CV2(model=mo.Disaggregated()).minimize(terms, np.zeros(4))
    assert (result.status, "PIQP has failed" in result.message) == (
        mo.Status.SUBPROBLEM_FAILED,
        True,
    )
    assert result.simulations < 20


def test_fields_may_be_sparse():
    def fun(x):
        values, rows = terms(np.append(x["demand"], x["reserve"]))
        return values, {"demand": sparse.csr_array(rows[:, :3]), "reserve": rows[:, 3:]}

    solver = mo.N1CV2(model=mo.Disaggregated())
    result = solver.minimize(fun, {"demand": np.zeros(3), "reserve": np.zeros(1)})
    assert result.f == pytest.approx(least_misfit(), rel=1e-6)
    with pytest.raises(ValueError, match=r"g\['demand'\] must have a row .* 2 unknowns"):
        solver.minimize(fun, {"demand": np.zeros(2), "reserve": np.zeros(2)})
