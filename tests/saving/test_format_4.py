"""Files saved by format version 4.

expected.json has, for each run, the number of its simulations, the point that it then asked for,
and the f at which it went on to end.
"""

import numpy as np
import pytest

from tests.cli.driving import CONVERGED, as_json, modulopt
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
