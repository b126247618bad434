"""A subclass with only the required methods gives the iterates of the stock part."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from tests.parts import DictMemory, Factored, FactoredBasis, OrenSpedicato, Replay
from tests.problems import R0, random_convex, random_factor, rosenbrock, trial_points

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("part", ["geometry", "memory", "preconditioner", "line_search"])
@given(seed=seeds)
def test_minimal_subclass(part, seed):
    rng = np.random.default_rng(seed)
    factor = random_factor(rng, 8)
    metric = mo.FactoredMetric(factor)
    fun, x0 = random_convex(rng, 8)
    fun = mo.with_gradient(fun, metric)
    stock, own = {
        "geometry": ({}, {"inner_product": Factored(factor), "basis": FactoredBasis(factor)}),
        "memory": ({}, {"memory": DictMemory(3)}),
        "preconditioner": (
            {"preconditioner": mo.ScalarPreconditioner()},
            {"preconditioner": OrenSpedicato()},
        ),
        "line_search": ({"line_search": mo.Mlis3()}, {"line_search": Replay()}),
    }[part]
    solver = mo.M1QN3(inner_product=metric, memory=mo.CoreMemory(3), max_simulations=12, **stock)
    np.testing.assert_allclose(
        trial_points(attrs.evolve(solver, **own), fun, x0), trial_points(solver, fun, x0), atol=1e-8
    )


def test_the_diagonal_scaling_refuses_without_a_basis_and_names_both_ways_out():
    with pytest.raises(ValueError, match=r"basis=.*ScalarPreconditioner"):
        mo.M1QN3(inner_product=Factored(np.eye(2)), preconditioner=mo.DiagonalPreconditioner())
    solver = mo.M1QN3(inner_product=Factored(np.eye(2)))
    assert solver.preconditioner == mo.ScalarPreconditioner()
    assert solver.minimize(rosenbrock, R0).success


def test_a_new_prosca_disowns_the_short_cuts_of_its_parent():
    class Doubled(mo.Euclidean):
        def prosca(self, u, v):
            return 2 * u @ v

    assert Doubled().basis() is Doubled().diagonal() is None
    np.testing.assert_array_equal(Doubled().products(np.eye(2), R0), 2 * R0)


def test_a_new_fetch_is_not_bypassed():
    fetched = []

    class Watched(mo.CoreMemory):
        def fetch(self, storage, slot):
            fetched.append(slot)
            return super().fetch(storage, slot)

    assert mo.M1QN3(memory=Watched(3)).minimize(rosenbrock, R0).success
    assert set(fetched) == {0, 1, 2}


@pytest.mark.parametrize("answer", [None, -1.0, np.nan])
def test_a_line_search_that_answers_nonsense_is_named(answer):
    class Nonsense(mo.LineSearch):
        def judge(self, line, state, trial):
            return answer

    with pytest.raises(ValueError, match="line_search must return"):
        mo.M1QN3(line_search=Nonsense()).minimize(rosenbrock, R0)


def test_a_negative_inner_product_is_named():
    class Negative(mo.InnerProduct):
        def prosca(self, u, v):
            return -u @ v

    solver = mo.M1QN3(inner_product=Negative(), preconditioner=mo.ScalarPreconditioner())
    with pytest.raises(ValueError, match="inner_product is not positive"):
        solver.minimize(rosenbrock, R0)


def test_a_mixin_disowns_the_short_cuts_of_the_class_that_it_overrides():
    class Weighted:
        def prosca(self, u, v):
            return u @ (v * [1, 9])

    class Weights:
        def diagonal(self):
            return np.array([1, 9])

    class Low:
        def met(self, iterate):
            return iterate.f < 0.5

    class Counted:
        def fetch(self, storage, slot):
            fetched.append(slot)
            return super().fetch(storage, slot)

    class Halved:
        def apply(self, state, space, v):
            return v / 2

    def mixed(*bases):
        return type(bases[-1])("Mixed", bases, {})

    metric = mixed(Weighted, mo.Euclidean)()
    assert (metric.diagonal(), metric.products(np.eye(2), np.ones(2)).tolist()) == (None, [1, 9])
    assert mixed(mixed(Weighted, Weights, mo.Euclidean))().diagonal().tolist() == [1, 9]
    assert mo.M1QN3(stopping=mixed(Low, mo.GradientReduction)()).minimize(rosenbrock, R0).f > 0.1
    fetched = []
    assert mo.M1QN3(memory=mixed(Counted, mo.CoreMemory)(3)).minimize(rosenbrock, R0).success
    assert set(fetched) == {0, 1, 2}
    assert mixed(Halved, mo.OperatorPreconditioner).apply_inverse is mo.Preconditioner.apply_inverse
