"""Real programs must ask for the very points that the Python solvers do."""

import ctypes
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from tests.native.programs import NATIVE, built, config, replayed, rows, run

pytestmark = pytest.mark.usefixtures("in_scratch")

X0, BOX = [3, -1, 0.5, 2], ([1.5, -np.inf, -5, -5], [9, 0.5, np.inf, 9])
METRIC = mo.DiagonalMetric([1, 2, 3, 4])


def driver():
    return built("ask_tell.c", "-pthread", "-Wall", "-Wextra", "-Werror")


@pytest.mark.parametrize(
    ("options", "solver", "boxed"),
    [
        ("", mo.M1QN3(), False),
        ("--solver va35 --pairs 3", mo.VA35(inner_product=METRIC, memory=mo.CoreMemory(3)), True),
        ("--solver n1cv2 --tolerance 1e-8", mo.N1CV2(inner_product=METRIC, tolerance=1e-8), True),
    ],
)
def test_from_c(options, solver, boxed):
    output = run(driver(), "solve", options, *["boxed"] * boxed).stdout
    result = solver.minimize(replayed(output), X0, bounds=BOX if boxed else None)
    assert result.x.tolist() == rows(output, "result")[0].tolist()
    assert output.endswith(f"CONVERGED: {result.message}\n")
    assert solver.resume("sauvé").ask().tolist() == rows(output, "x")[5].tolist()


def test_from_fortran():
    output = run(built("ask_tell.f90", "-std=f2018", "-Wall", "-Werror", module=True)).stdout
    result = mo.VA35().minimize(replayed(output), [5, 5, 5], bounds=([2, 0, 0], None))
    assert result.x.tolist() == rows(output, "result")[0].tolist()
    assert output.startswith("lower has 2 entries, and should have 3\n")
    assert output.endswith(f"CONVERGED: {result.message}\n")


@pytest.mark.parametrize("scenario", ["errors", "guest", "threads"])
def test_it_is_silent_and_leaves_the_host_as_it_was(scenario):
    Path("numpy.py").write_text("raise ImportError")
    assert not run(driver(), scenario, PYTHONHOME="/nowhere", LC_ALL="C.UTF-8").stdout


def test_a_python_that_cannot_serve_is_an_error():
    Path("own").mkdir()
    Path("own/numpy.py").write_text("raise ImportError('a word from PYTHONPATH')")
    Path("python3.9").touch(0o755)
    run(driver(), "refused", "a word from PYTHONPATH", PYTHONPATH="own")
    run(driver(), "refused", "MODULOPT_PYTHON", MODULOPT_PYTHON="/nowhere/python")
    run(
        driver(),
        "refused",
        "cannot open lib",
        MODULOPT_PYTHON=str(Path("python3.9").rename("python3.1").absolute()),
    )


def test_in_a_plug_in_and_in_a_host_with_a_python_of_its_own():
    host, plug_in = built("host.c", "-Wl,--as-needed"), built("ask_tell.c", "-shared", "-fPIC")
    assert run(host, plug_in).stdout == "solved\nsolved\n"
    libpython = Path(*sysconfig.get_config_vars("LIBDIR", "INSTSONAME"))
    own = run(
        host, plug_in, libpython, code=9, PYTHONPATH=":".join(sys.path), PYTHONHOME=sys.base_prefix
    )
    assert own.stdout.startswith("solved\n")
    assert "has finalised its Python" in own.stdout


def test_within_python():
    config("--libs")
    library = ctypes.CDLL(NATIVE / "libmodulopt.so")
    library.modulopt_message.restype = ctypes.c_char_p
    assert library.modulopt_fail(None) == -1
    assert library.modulopt_message() == b"run is null, or has been freed"


def test_the_pkg_config_file_has_this_version():
    assert f"Version: {mo.__version__}\n" in (NATIVE / "modulopt.pc").read_text()
