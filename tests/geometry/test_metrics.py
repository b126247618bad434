import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from tests.parts import KINDS, make
from tests.problems import random_convex


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 2**32 - 1), n=st.integers(1, 15))
def test_against_the_dense_matrix(kind, seed, n):
    rng = np.random.default_rng(seed)
    metric, matrix = make(kind, rng, n)
    rows = rng.standard_normal((3, n))
    u, v, basis = rows[0], rng.standard_normal(n), metric.basis()
    assert metric.prosca(u, v) == pytest.approx(u @ matrix @ v)
    assert basis.ctonb(u) @ basis.ctonb(v) == pytest.approx(u @ matrix @ v)
    assert basis.ctcab(basis.ctonb(u)) == pytest.approx(u)
    assert metric.products(rows, v) == pytest.approx(rows @ matrix @ v)
    assert metric.gradient(matrix @ v) == pytest.approx(v)
    assert mo.InnerProduct.derivative(metric, v) == pytest.approx(matrix @ v)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scaling", [mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()])
def test_each_scaling_works_in_each_metric(kind, scaling):
    rng = np.random.default_rng(0)
    metric, _ = make(kind, rng, 12)
    fun, x0 = random_convex(rng, 12)
    solver = mo.M1QN3(inner_product=metric, preconditioner=scaling)
    result = solver.minimize(mo.with_gradient(fun, metric), x0)
    assert result.success
    assert result.f < 1e-6


@pytest.mark.parametrize("storage", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("metric", "entries", "words"),
    [
        (mo.MatrixMetric, [[1, 2], [2, 1]], "not positive definite"),
        (mo.MatrixMetric, [[0, 1], [1, 0]], "not positive definite"),
        (mo.MatrixMetric, [[1, 1], [1, 1]], "not positive definite"),
        (mo.MatrixMetric, [[2, 1], [0, 2]], "not symmetric"),
        (mo.MatrixMetric, [[1, 0, 0], [0, 1, 0]], "square"),
        (mo.MatrixMetric, [[np.nan, 0], [0, 1]], "not finite"),
        (mo.FactoredMetric, [[1, 1], [1, 1]], "singular"),
    ],
)
def test_a_bad_matrix_is_refused(storage, metric, entries, words):
    with pytest.raises(ValueError, match=words):
        metric(storage(np.array(entries, float)))


def test_bad_weights_are_refused_with_their_index():
    with pytest.raises(ValueError, match=r"weights.*index 2 is 0"):
        mo.DiagonalMetric([1, 2, 0])


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_metric_of_another_size_is_refused_before_any_simulation(kind):
    with pytest.raises(ValueError, match="for 3 unknowns, but x has 4"):
        mo.M1QN3(inner_product=make(kind, np.random.default_rng(0), 3)[0]).start(np.ones(4))


def test_a_metric_keeps_its_own_copy():
    weights = np.ones(2)
    metric = mo.DiagonalMetric(weights)
    weights[:] = 5
    assert metric.prosca(np.ones(2), np.ones(2)) == 2


@pytest.mark.parametrize("scale", [1e-250, 1e-160, 1, 1e160, 1e250])
def test_norms_neither_overflow_nor_underflow(scale):
    space, v = mo.Space(mo.DiagonalMetric([4, 4]), (2,)), scale * np.array([3.0, -4.0])
    norms = [space.norm(v, kind) / scale for kind in ("metric", "two", "sup")]
    assert norms == pytest.approx([10, 5, 4])


def test_the_names_of_earlier_releases_still_work():
    space, u = mo.Space(mo.Euclidean(), (2,), scales=np.array([1, 0.5])), np.array([1.0, 2.0])
    assert (space.share(u, u), space.total(1.0, 2.0)) == (17, [1, 2])
    assert space.as_told(u).tolist() == [1, 8]
    assert (space.team.size, space.form.shape) == (1, (2,))
    assert mo.Euclidean().spread()[0] == mo.Euclidean()
