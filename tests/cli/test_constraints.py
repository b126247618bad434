"""The command's linear constraints."""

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
