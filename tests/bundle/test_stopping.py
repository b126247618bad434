"""Ending sooner: at a relative gap, or on a stopping test."""

import pytest

import modulopt as mo
from benchmarks import dual_problems
from tests.bundle.sums import MODELS, oracle

DUAL = dual_problems.generalized_assignment(size=8)
LEAST = DUAL.optimum()


@MODELS
@pytest.mark.parametrize("tolerance", [None, 1e-9, 0])
@pytest.mark.parametrize("gap", [1e-2, 1e-3])
@pytest.mark.sweep
def test_a_relative_gap_is_met_and_saves_calls(gap, tolerance, model):
    fun = oracle(DUAL.components, model)
    result = mo.N1CV2(model=model, relative_gap=gap, tolerance=tolerance).minimize(fun, DUAL.x0)
    assert (result.success, result.f) == (True, pytest.approx(LEAST, rel=gap))
    assert "gap over |f|" in result.message
    assert result.simulations < mo.N1CV2(model=model).minimize(fun, DUAL.x0).simulations


def test_stalled_counts_null_steps_and_resumes(tmp_path):
    history = mo.History()
    solver = mo.N1CV2(stopping=mo.Stalled(1e-3, iterations=20), listeners=[history])
    result = solver.minimize(DUAL, DUAL.x0)
    f = history.columns()["f"]
    assert (result.success, "in 20 iterations" in result.message) == (True, True)
    assert f[-21] - f[-1] <= 1e-3 * abs(f[-1]) < f[-22] - f[-2]

    short = mo.N1CV2(
        max_simulations=result.simulations - 5, listeners=[mo.Checkpoint(tmp_path / "s")]
    )
    short.minimize(DUAL, DUAL.x0)
    assert solver.resume(tmp_path / "s").minimize(DUAL).simulations == result.simulations


def test_a_users_test_sees_each_iteration_once_and_the_certificate_still_counts():
    seen = []

    class Never(mo.StoppingTest):
        def met(self, iterate):
            seen.append(iterate)
            return False

    result = mo.N1CV2(stopping=Never() & mo.Stalled()).minimize(DUAL, DUAL.x0)
    assert (result.success, result.f) == (True, pytest.approx(LEAST, rel=1e-6))
    assert [iterate.iterations for iterate in seen] == list(range(result.iterations + 1))
    assert seen[10].f == DUAL(seen[10].x)[0]


@pytest.mark.parametrize(
    "test", [mo.GradientBelow(), mo.Stalled() | mo.Guarded(mo.GradientReduction())]
)
def test_a_test_on_the_gradient_is_refused(test):
    with pytest.raises(ValueError, match=r"g need not be small.*relative_gap"):
        mo.N1CV2(stopping=test)
