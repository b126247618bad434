"""The QP against its optimality conditions and an independent solver, on degenerate cuts."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modulopt.bundle.qp.simplex import SimplexQP

seeds = st.integers(0, 2**32 - 1)
FAULTS = ["repeated", "parallel", "zero", "scaled", "close", "integer"]


def cuts(rng, count, n, faults):
    g, b = rng.standard_normal((count, n)), rng.random(count) * (rng.random(count) < 0.7)
    if "integer" in faults:
        g, b = g.round(), b.round()
    if "close" in faults:
        g = g[rng.integers(2, size=count) % count] + 10 ** rng.uniform(-9, -2) * g
    for i in range(1, count):
        j, draw = rng.integers(i), rng.random()
        if "repeated" in faults and draw < 0.25:
            g[i], b[i] = g[j], b[j] if draw < 0.15 else b[i]
        elif "parallel" in faults and 0.25 < draw < 0.5:
            g[i] = g[j] * rng.uniform(-2, 2)
        elif "zero" in faults and draw > 0.9:
            g[i] = 0
    if "scaled" in faults:
        g *= 10 ** rng.uniform(-6, 6, (count, 1))
    return g, b * 10 ** rng.uniform(-8, 3)


def assert_optimal(alpha, g, b):
    assert alpha.min() >= 0
    assert alpha.sum() == pytest.approx(1, abs=1e-14)
    gradient, lengths = g @ (alpha @ g) + b, np.linalg.norm(g, axis=1)
    spread, level = lengths @ alpha, gradient @ alpha
    slack = 1e-11 * ((lengths + spread) * spread + b + b @ alpha)
    assert (gradient >= level - slack).all()
    assert (alpha * (gradient - level - slack) <= 0).all()


@settings(max_examples=300)
@given(seeds, st.integers(1, 25), st.integers(1, 12), st.sets(st.sampled_from(FAULTS)))
def test_optimality_from_cold_and_through_changes(seed, count, n, faults):
    rng = np.random.default_rng(seed)
    g, b = cuts(rng, count, n, faults)
    gram, warm, cold = g @ g.T, SimplexQP(np.zeros(count)), SimplexQP(np.zeros(count))
    cold.solve(gram, b)
    assert_optimal(cold.weights, g, b)
    for k in range(1, count + 1):  # cuts arrive, and the linear term changes as t does
        linear = b[:k] * 10 ** rng.uniform(-2, 2)
        warm.solve(gram[:k, :k], linear)
        assert_optimal(warm.weights[:k], g[:k], linear)


@given(seeds, st.integers(2, 10), st.integers(1, 6), st.sets(st.sampled_from(FAULTS[:3])))
def test_against_the_best_of_all_faces(seed, count, n, faults):
    g, b = cuts(np.random.default_rng(seed), count, n, faults)
    qp = SimplexQP(np.zeros(count))
    qp.solve(g @ g.T, b)

    def objective(alpha):
        return np.sum((alpha @ g) ** 2) / 2 + b @ alpha

    def best_on(face):
        border = np.ones((1, len(face)))
        system = np.block([[g[face] @ g[face].T, border.T], [border, 0]])
        alpha = np.zeros(count)
        alpha[face] = np.linalg.lstsq(system, np.r_[-b[face], 1], rcond=None)[0][:-1].clip(0)
        return objective(alpha / alpha.sum())

    faces = [list(face) for k in range(n + 1) for face in combinations(range(count), k + 1)]
    assert objective(qp.weights) == pytest.approx(min(map(best_on, faces)), rel=1e-9, abs=1e-10)


def test_the_factor_is_updated_and_not_recomputed(monkeypatch):
    g, b = cuts(np.random.default_rng(0), 60, 20, [])
    gram, qp, calls, cholesky = g @ g.T, SimplexQP(np.zeros(60)), [], np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda a: calls.append(a) or cholesky(a))
    for k in range(1, 61):
        qp.solve(gram[:k, :k], b[:k])
    assert len(calls) <= 2
    product = qp.factor.T @ qp.factor @ (gram[np.ix_(qp.face, qp.face)] + qp.shift)
    np.testing.assert_allclose(product, np.eye(qp.face.size), atol=1e-9)
