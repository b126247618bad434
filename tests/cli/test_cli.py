"""The command, against the same run made in Python."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import nnls

import modulopt as mo
from modulopt.cli.directory import RunDirectory
from tests.cli.driving import (
    CONVERGED,
    ERROR,
    GO_ON,
    STOPPED,
    as_json,
    contents,
    finish,
    modulopt,
    simulate,
)
from tests.problems import R0, rosenbrock, spread_quadratic, trial_points
from tests.processes import run_script

WEIGHTS = np.linspace(1, 3, 6)
METRIC = mo.DiagonalMetric(WEIGHTS)


@pytest.fixture(autouse=True)
def _starting_point(in_scratch):
    np.savetxt("x0.txt", R0)


@pytest.mark.parametrize(
    ("options", "kind", "settings", "bounds"),
    [
        ("", mo.M1QN3, {}, None),
        ("--no-correct-pairs", mo.M1QN3, {"line_search": mo.Mlis3(power_law=True)}, None),
        ("--solver va35 --pairs 3 --disk", mo.VA35, {"memory": mo.DiskMemory(3)}, None),
        (
            "--preconditioner scalar --line-search more-thuente --curvature 0.1 --norm sup",
            mo.M1QN3,
            {
                "preconditioner": mo.ScalarPreconditioner(),
                "line_search": mo.MoreThuente(curvature=0.1),
                "norm": "sup",
            },
            None,
        ),
        (
            "--float32-pairs --diagonal w.npy --expected-decrease 1d2",
            mo.M1QN3,
            {
                "memory": mo.Float32Memory(mo.CoreMemory()),
                "preconditioner": mo.UserDiagonal(WEIGHTS),
                "expected_decrease": 100,
            },
            None,
        ),
        ("--weights w.npy --partial-derivatives", mo.M1QN3, {"inner_product": METRIC}, None),
        ("--lower -1e-1 --upper 0.9", mo.M1QN3, {}, (-0.1, 0.9)),
        (
            "--solver n1cv2 --bundle-size 4 --lower w.npy",
            mo.N1CV2,
            {"bundle_size": 4},
            (WEIGHTS, None),
        ),
    ],
)
def test_the_points_are_those_of_python(options, kind, settings, bounds):
    fun, x0 = spread_quadratic(6)
    np.savetxt("x0.txt", x0)
    np.save("w.npy", WEIGHTS)
    assert modulopt(f"init run x0.txt --max-simulations 12 {options}") == 0
    solver = kind(max_simulations=12, **settings)
    truth = trial_points(solver, mo.with_gradient(fun, solver.inner_product), x0, bounds=bounds)
    np.testing.assert_array_equal(finish(fun)[1], truth)


def test_exit_codes_status_resume_and_result(capsys):
    modulopt("init run x0.txt --max-simulations 5")
    code, facts = as_json(capsys, "status run")
    assert (code, facts["state"], facts["next_simulation"]) == (GO_ON, "running", 1)
    assert finish()[0] == STOPPED
    code, facts = as_json(capsys, "status run")
    assert (code, facts["status"], facts["simulations"]) == (STOPPED, "MAX_SIMULATIONS", 5)
    assert modulopt("resume run --max-simulations 500") == GO_ON
    assert finish()[0] == CONVERGED
    code, facts = as_json(capsys, "result run --g g.npy")
    truth = mo.M1QN3().minimize(rosenbrock, R0)
    assert (code, facts["f"], facts["simulations"]) == (CONVERGED, truth.f, truth.simulations)
    np.testing.assert_array_equal([np.loadtxt(facts["x"]), np.load("g.npy")], [truth.x, truth.g])


@pytest.mark.parametrize("form", ["npy", "float64-be", "float32-le"])
def test_binary_formats(form):
    dtype = {"float64-be": ">f8", "float32-le": "<f4"}.get(form)
    load = (
        (lambda path: np.fromfile(f"{path}.bin", dtype)) if dtype else lambda p: np.load(f"{p}.npy")
    )
    modulopt(f"init run x0.txt --format {form} --tolerance 1e-5")
    code, number = GO_ON, 0
    while code == GO_ON:
        f, g = rosenbrock(load("run/x").astype(float))
        g.astype(dtype).tofile("run/g.bin") if dtype else np.save("run/g.npy", g)
        code = modulopt(f"tell run {(number := number + 1)} --f {f!r}")
    assert modulopt("result run") == CONVERGED
    np.testing.assert_allclose(load("run/result"), 1, atol=1e-2)


def test_a_repeated_tell_changes_nothing():
    modulopt("init run x0.txt")
    simulate()
    modulopt("tell run 1")
    simulate()
    before = contents()
    assert modulopt("tell run 1") == GO_ON
    assert contents() == before


@pytest.mark.parametrize("renames", range(3))
def test_a_tell_that_crashed_can_be_repeated(renames, monkeypatch):
    modulopt("init run x0.txt")
    simulate()
    allowed, replace = iter(range(renames)), os.replace

    def crashing(source, target):
        if next(allowed, None) is None:
            raise SystemExit
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", crashing)
        with pytest.raises(SystemExit):
            modulopt("tell run 1")
    assert modulopt("tell run 1") == GO_ON
    np.testing.assert_array_equal(finish()[1], trial_points(mo.M1QN3(), rosenbrock, R0)[1:])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tell run 3", "waits for simulation 1, not 3"),
        ("tell run 1 --g bad.txt", "holds 3 numbers, and should hold 2"),
        ("tell run 1 --g absent.txt", "has not written absent.txt"),
        ("init run x0.txt", "already exists"),
        ("status .", "not a run directory"),
        ("init new x0.txt --solver n1cv2 --pairs 3", "--pairs does not apply"),
        ("init new x0.txt --lower 1 --upper 0", "crossed at index 0"),
        ("init new x0.txt --weights x0.txt", "index 0"),
    ],
)
def test_an_error_names_its_cause_and_changes_nothing(line, cause, capsys):
    modulopt("init run x0.txt")
    simulate()
    Path("bad.txt").write_text("1.0 2.0 3.0")
    Path("run/lock").touch()
    before = contents()
    assert modulopt(line) == ERROR
    assert cause in capsys.readouterr().err
    assert contents() == before
    assert not Path("new").exists()


def test_a_failure_shortens_the_step_and_a_stop_lasts(capsys):
    modulopt("init run x0.txt")
    modulopt(f"tell run {simulate()[0]}")
    far = np.loadtxt("run/x.txt")
    assert modulopt("tell run 2 --failed") == GO_ON
    np.testing.assert_allclose(np.loadtxt("run/x.txt") - R0, (far - R0) / 10)
    assert modulopt("tell run 3 --stop") == STOPPED
    assert as_json(capsys, "result run")[1]["status"] == "STOPPED"


def test_two_commands_at_once_are_refused(capsys):
    modulopt("init run x0.txt")
    with RunDirectory(Path("run")).locked():
        assert modulopt("tell run 1 --failed") == ERROR
    assert "another modulopt command" in capsys.readouterr().err


def test_newer_settings_are_refused(capsys):
    modulopt("init run x0.txt")
    path = Path("run/settings.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    assert modulopt("status run") == ERROR
    assert "upgrade modulopt" in capsys.readouterr().err


def test_run_tells_a_crash_from_a_failure_and_uses_no_shell(capsys):
    modulopt("init run x0.txt")
    code = "import sys; open('seen', 'w').write(sys.argv[1]); sys.exit(7)"
    model = sys.executable, "-c", code, "$HOME; {simulation} *"
    assert modulopt("run run --", *model) == ERROR
    assert "exit code 7" in capsys.readouterr().err
    assert Path("seen").read_text() == "$HOME; 1 *"
    assert modulopt("run run --failure-code 7 --", *model) == STOPPED
    assert as_json(capsys, "status run")[1]["status"] == "BAD_START"


def test_the_c_example():
    run_script(Path(__file__).parents[2] / "examples" / "heat_source.sh")
    green = np.linalg.inv(21**2 * (2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)))
    data = np.r_[green[:, 5:10].sum(axis=1), np.zeros(20)]
    truth, _ = nnls(np.vstack([green, 1e-5**0.5 * np.eye(20)]), data)
    np.testing.assert_allclose(np.loadtxt("source.txt"), truth, atol=1e-3)
