"""Files saved by format version 1.

Each run was saved after 7 simulations of its problem. expected.json has the point that it then
asked for, and the f that it had after 12.
"""

import attrs
import numpy as np
import pytest

import modulopt as mo
from benchmarks.nonsmooth_problems import chained_cb3_2
from tests.cli.driving import STOPPED, finish, modulopt
from tests.problems import spread_quadratic
from tests.saving.samples import Samples

SAMPLES = Samples(1)
expected, on_a_copy = SAMPLES.expected, SAMPLES.fixture()
SMOOTH, X0 = spread_quadratic(6)
SOLVERS = {
    "m1qn3": mo.M1QN3(),
    "va35": mo.VA35(dtype="float32"),
    "bounded": mo.M1QN3(memory=mo.CoreMemory(3)),
    "disk": mo.M1QN3(memory=mo.DiskMemory(2), line_search=mo.Mlis3()),
    "narrow": mo.M1QN3(memory=mo.Float32Memory(mo.CoreMemory(3))),
    "n1cv2": mo.N1CV2(bundle_size=2),
    "n1cv2-bounded": mo.N1CV2(bundle_size=4),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_run(name):
    run = attrs.evolve(SOLVERS[name], max_simulations=12).resume(f"{name}.save")
    assert (run.simulations, run.ask().tolist()) == (7, expected(name)["asked"])
    result = run.minimize(chained_cb3_2 if "n1cv2" in name else SMOOTH)
    assert result.f == pytest.approx(expected(name)["f"], rel=1e-3 if name == "va35" else 1e-5)


def test_an_inverse_hessian():
    matrix = mo.M1QN3().load_inverse_hessian("inverse-hessian.save")
    np.testing.assert_allclose(matrix @ X0, expected("inverse-hessian"))


def test_a_run_directory():
    code, points = finish(SMOOTH)
    assert (code, len(points), points[0].tolist()) == (STOPPED, 5, expected("run")["asked"])
    modulopt("result run --x best.npy")
    assert SMOOTH(np.load("best.npy"))[0] == pytest.approx(expected("run")["f"])
