"""Files saved by format version 3.

Each run was saved after 8 simulations, or as its test says. expected.json has the point that it
then asked for.
"""

import numpy as np
import pytest

from tests.bundle.sums import least_misfit
from tests.cli.driving import CONVERGED, finish
from tests.saving.cases import CASES, least_in_the_box, whole_in_units
from tests.saving.samples import Samples

SAMPLES = Samples(3)
expected, on_a_copy = SAMPLES.expected, SAMPLES.fixture()


@pytest.mark.parametrize("name", ["prior-bounded", "metric-bounded", "units", "sum-units"])
def test_a_run(name):
    solver, fun, *_ = CASES[name]
    run = solver.resume(f"{name}.save")
    assert (run.simulations, run.ask().tolist()) == (8, expected(name))
    result, least = run.minimize(fun), least_misfit() if "units" in name else least_in_the_box()
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("model", ["", "sum-"])
def test_a_run_in_a_learnt_metric(model):
    """Saved after 4 simulations, when the metric had changed twice and was to change again."""
    solver, fun, *_ = CASES[f"{model}units"]
    run = solver.resume(f"{model}learnt.save")
    assert (run.simulations, run.ask().tolist()) == (4, expected(f"{model}learnt"))
    result = run.minimize(fun)
    assert (result.success, result.f) == (True, pytest.approx(least_misfit(), rel=1e-6))


@pytest.mark.parametrize("model", ["", "sum-"])
def test_a_warm_start_that_waits_for_its_first_answer(model):
    """expected.json has the number of its parent's simulations."""
    solver, fun, *_ = CASES[f"{model}units"]
    result = solver.resume(f"{model}waiting.save").minimize(fun)
    assert (result.success, result.f) == (True, pytest.approx(least_misfit(), rel=1e-6))
    assert result.simulations <= 4
    assert result.weights.shape[-1] == expected(f"{model}waiting") + result.simulations


def test_a_tree_with_a_complex_leaf_and_an_extra():
    solver, fun, *_ = CASES["tree"]
    run = solver.resume("tree.save")
    assert run.ask()["net"]["w"].tolist() == expected("tree")
    assert solver.resume("tree.save").minimize(fun).x["waves"] == (pytest.approx([1j, 1j]), None)
    run.stop()
    assert run.result.extra == fun(run.result.x)[2]


def test_a_run_directory():
    code, points = finish(whole_in_units)
    assert (code, points[0].tolist()) == (CONVERGED, expected("run"))
    least = np.min([whole_in_units(x)[0] for x in points])
    assert least == pytest.approx(least_misfit(), rel=1e-6)
