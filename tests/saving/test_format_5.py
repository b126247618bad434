"""Files saved by format version 5. expected.json is as in version 4."""

from collections import OrderedDict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from tests.cli.driving import GO_ON, modulopt
from tests.saving.cases import CASES, Point
from tests.saving.samples import Samples

SAMPLES = Samples(5)
expected, on_a_copy = SAMPLES.expected, SAMPLES.fixture()


def test_a_run_that_is_above_its_best_point():
    solver, fun, *_ = CASES["uphill"]
    run = solver.resume("uphill.save")
    simulations, point, best = expected("uphill")
    assert (run.simulations, run.ask().tolist()) == (simulations, point)
    assert run.minimize(fun).f < 1e-9
    (run := solver.resume("uphill.save")).stop()
    assert run.result.f == best


def test_containers_a_silent_field_and_a_complex_extra():
    solver, fun, *_ = CASES["named"]
    (run := solver.resume("named.save")).stop()
    assert run.result.extra == 1j
    result = solver.resume("named.save").minimize(fun)
    assert (type(result.x), type(result.x["p"]), result.success) == (OrderedDict, Point, True)
    assert "exactly 0 for 'p.z'" in result.message


def test_zones_categories_clocks_and_auxiliary_coordinates():
    xr = pytest.importorskip("xarray")
    x = mo.M1QN3().resume("labels.save").ask()
    assert (str(x.indexes["t"][0]), list(x.indexes["c"].categories)) == (
        "2020-01-01 00:00:00+01:00",
        ["a", "b", "c"],
    )
    run = mo.M1QN3().resume("axes.save")
    g = xr.DataArray([1.0, 0], {"t": ("t", [0, 24], {"units": "hours since 2000-01-01"})}, "t")
    with pytest.raises(ValueError, match="station"):
        run.tell(1.0, g.assign_coords(station=("t", ["B", "A"])))
    run.tell(1.0, g)


@pytest.mark.once
def test_a_class_of_jaxs():
    jax = pytest.importorskip("jax")

    @jax.tree_util.register_dataclass
    @dataclass
    class Sample:
        w: np.ndarray
        rate: float
        activation: object
        name: str = field(metadata={"static": True})

    Sample.__module__, Sample.__qualname__ = "model", "Sample"
    x = mo.M1QN3().resume("class.save").ask()
    assert (type(x), x.w.tolist(), x.rate, x.activation, x.name) == (Sample, [1, 2], 0.5, abs, "a")


def test_a_run_directory_with_names():
    Path("run/g.txt").write_text("visc 0.0\ndrag 2.0\n")
    assert modulopt("tell run 1 --f 1") == GO_ON
    assert np.loadtxt("run/x.txt").tolist() == [pytest.approx(4, abs=0.9), 6]
