"""Files saved by format version 2. Every release must open them, and they are never remade.

Each run was saved after 4 simulations. expected.json has the point that it then asked for.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from benchmarks.duals import summed
from tests.bundle.test_sums import least_misfit, terms
from tests.cli import test_netcdf
from tests.cli.test_cli import CONVERGED
from tests.geometry.test_fields import cost, dataset, masked

SAMPLES = Path(__file__).parents[1] / "data" / "v2"


def expected(name):
    return json.loads((SAMPLES / "expected.json").read_text())[name]


@pytest.fixture(autouse=True)
def _on_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))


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
    assert test_netcdf.simulate() == 5
    with test_netcdf.Dataset("run/x.nc") as x:
        assert x["drag"][:].tolist() == expected("run")
    assert test_netcdf.finish() == CONVERGED
