"""Files saved by format version 2.

Each run was saved after 4 simulations, or else at its end. expected.json has the point that it
then asked for, or its last f.
"""

import numpy as np
import pytest

import modulopt as mo
from benchmarks.duals import summed
from tests.bundle.sums import least_misfit, terms
from tests.cli.driving import CONVERGED, finish
from tests.files import netcdf_model
from tests.layouts.fields import cost, dataset, masked
from tests.saving.cases import CASES, least_in_the_box
from tests.saving.samples import Samples

SAMPLES = Samples(2)
expected, on_a_copy = SAMPLES.expected, SAMPLES.fixture()


@pytest.mark.parametrize(("name", "solver"), [("dataset", mo.M1QN3()), ("masked", mo.VA35())])
def test_fields(name, solver):
    run = solver.resume(f"{name}.save")
    assert (run.simulations, np.asarray(run.ask()["drag"]).tolist()) == (4, expected(name))
    result = run.minimize(cost)
    assert result.success
    np.testing.assert_allclose(result.x["drag"], [0, 2e-4, 3e-4], atol=1e-8)
    if name == "dataset":
        assert result.x.identical(dataset().copy(data={k: v.values for k, v in result.x.items()}))
    else:
        assert (result.x["salt"].mask == masked()["salt"].mask).all()


@pytest.mark.parametrize(("name", "model"), [("bundle", None), ("sum", mo.Disaggregated())])
def test_a_bundle_that_was_warm_started(name, model):
    run = mo.N1CV2(model=model).resume(f"{name}.save")
    assert (run.simulations, run.ask().tolist()) == (4, expected(name))
    result = run.minimize(terms if model else summed(terms))
    assert result.f == pytest.approx(least_misfit(), rel=1e-6)
    assert result.weights.shape[-1] == 3 + result.simulations


def test_a_netcdf_run_directory():
    assert netcdf_model.simulate() == 5
    with netcdf_model.Dataset("run/x.nc") as x:
        assert x["drag"][:].tolist() == expected("run")
    assert netcdf_model.finish() == CONVERGED


@pytest.mark.parametrize("name", ["prior", "own-bounded", "units"])
def test_a_run_that_would_now_begin_otherwise(name):
    solver, fun, *_ = CASES[name]
    run = solver.resume(f"{name}.save")
    assert (run.simulations, run.ask().tolist()) == (4, expected(name))
    result = run.minimize(fun)
    least = {"prior": 0, "own-bounded": least_in_the_box(), "units": least_misfit()}[name]
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-6, abs=1e-8))


@pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
@pytest.mark.parametrize("name", ["converged", "converged-in-one-step", "converged-in-noise"])
def test_a_run_that_had_converged_stays_so(name, solver):
    name = f"{name}-{solver.__name__.lower()}"
    run = solver().resume(f"{name}.save")
    assert (run.done, run.result.success, run.result.f) == (True, True, expected(name))


def test_a_run_directory_of_n1cv2(monkeypatch):
    monkeypatch.chdir("n1cv2")
    code, points = finish(summed(terms))
    assert (code, points[0].tolist()) == (CONVERGED, expected("n1cv2"))
    assert min(summed(terms)(x)[0] for x in points) == pytest.approx(least_misfit(), rel=1e-6)
