"""Files saved by format version 4.

expected.json has, for each run, the number of its simulations, the point that it then asked for,
and the f at which it went on to end.
"""

import shutil
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from tests.cli.driving import CONVERGED, GO_ON, as_json, modulopt
from tests.saving.cases import CASES
from tests.saving.samples import Samples

SAMPLES = Samples(4)
expected, on_a_copy = SAMPLES.expected, SAMPLES.fixture()


@pytest.mark.parametrize(
    "name",
    ["softest", "probes", "rows", "nonlinear", "units", "sum-units", "sparse-rows", "walled"],
)
def test_a_run(name):
    solver, fun, _, options = CASES[name]
    run = solver.resume(f"{name}.save", constraints=options.get("constraints"))
    simulations, point, least = expected(name)
    assert (run.simulations, run.ask().tolist()) == (simulations, point)
    result = run.minimize(fun)
    noise = 0.5 if name == "walled" else 1e-9
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-5, abs=noise))


def test_a_warm_start_that_waits_for_its_first_answer():
    solver, fun, *_ = CASES["units"]
    result = solver.resume("waiting.save").minimize(fun)
    assert (result.success, result.f) == (True, pytest.approx(expected("units")[2], rel=1e-6))
    assert result.simulations <= 4


def tell_on_a_ball():
    """The sum of x, where x·x ≤ 2 and the first entry is 0."""
    x = np.loadtxt("run/x.txt")
    for name, values in {"f": [x.sum()], "g": np.ones(3), "c": [x @ x], "j1": 2 * x}.items():
        np.savetxt(f"run/{name}.txt", values)
    return modulopt(f"tell run {np.loadtxt('run/simulation', int)}")


def test_a_run_directory(capsys):
    assert np.loadtxt("run/x.txt").tolist() == expected("run")
    assert any(tell_on_a_ball() == CONVERGED for _ in range(30))
    assert as_json(capsys, "result run")[1]["f"] == pytest.approx(-2)


def bowl(x):
    if not isinstance(x, dict):
        return np.cosh(np.subtract(x, 1)).sum(), np.sinh(np.subtract(x, 1))
    parts = {key: bowl(value) for key, value in x.items()}
    return sum(f for f, _ in parts.values()), {key: g for key, (_, g) in parts.items()}


@pytest.mark.parametrize(("name", "size"), [("keys", 3), ("deep", 2), ("stacked", 4)])
def test_numpys_keys_a_deep_tree_and_a_named_tuple_that_was_stacked(name, size):
    assert mo.M1QN3().resume(f"forms/{name}.save").minimize(bowl).f == pytest.approx(size)


def test_the_pairs_of_a_named_tuple_that_was_stacked():
    pairs = mo.M1QN3().load_inverse_hessian("forms/stacked.pairs")
    x0 = namedtuple("P", "a b")(np.zeros(2), np.zeros(2))
    result = mo.M1QN3().minimize(bowl, x0, warm_start=pairs)
    assert (pairs.pairs > 0, result.f) == (True, pytest.approx(4))


def test_run_directories_that_kept_no_names_and_no_units():
    Path("g.txt").write_text("d1 1.0\nd2 0.0\n")
    assert modulopt("tell forms/labelled 1 --f 1 --g g.txt") == GO_ON
    assert np.loadtxt("forms/labelled/x.txt")[1] == 6
    shutil.copy("forms/dated/x.nc", "g.nc")
    assert modulopt("tell forms/dated 1 --f 1 --g g.nc") == GO_ON
