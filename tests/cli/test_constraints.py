"""The command's constraints."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.driving import CONVERGED, ERROR, STOPPED, as_json, finish, modulopt


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x0.txt").write_text("0 0 0")
    Path("sum.txt").write_text("1 1 1")
    Path("first.txt").write_text("1 0 0")


@pytest.mark.parametrize("solver", ["m1qn3", "n1cv2"])
def test_rows_from_files(solver, capsys):
    rows = "--constraint sum.txt:3:3 --constraint first.txt::-1e0"
    assert modulopt(f"init run x0.txt --solver {solver} {rows}") == 0
    code, points = finish(lambda x: (x @ x, 2 * x))
    assert code == CONVERGED
    np.testing.assert_allclose(np.sum(points, axis=1), 3)
    _, facts = as_json(capsys, "result run")
    assert (facts["f"], facts["multipliers"]) == (
        pytest.approx(9),
        pytest.approx([-4, 6], rel=1e-3),
    )


def test_an_empty_set(capsys):
    assert modulopt("init run x0.txt --upper 0.5 --constraint sum.txt:3:") == STOPPED
    assert "INFEASIBLE" in capsys.readouterr().out


@pytest.mark.parametrize(
    "word", ["sum.txt", "sum.txt:1", "sum.txt:one:", "sum.txt:2:1", "no.txt:1:"]
)
def test_a_fault_leaves_no_run(word):
    assert modulopt(f"init run x0.txt --constraint {word}") == ERROR
    assert not Path("run").exists()


def test_nonlinear_values_and_rows_from_the_model(capsys):
    assert modulopt("init run x0.txt --constraint first.txt:0:0 --nonlinear :2 --nonlinear :9") == 0
    for simulation in range(1, 40):
        x = np.loadtxt("run/x.txt")
        np.savetxt("run/g.txt", np.ones(3))
        np.savetxt("run/c.txt", [x @ x, x[1] ** 2])
        np.savetxt("run/j1.txt", 2 * x)
        tell = f"tell run {simulation} --f={x.sum()}"
        assert modulopt(tell) == ERROR
        assert "has not written run/j2.txt" in capsys.readouterr().err
        np.savetxt("run/j2.txt", [0, 2 * x[1], 0])
        if modulopt(tell) == CONVERGED:
            break
    code, facts = as_json(capsys, "result run")
    assert (code, facts["f"]) == (CONVERGED, pytest.approx(-2))
    assert facts["multipliers"] == pytest.approx([-1, 0.5, 0], abs=1e-5)
