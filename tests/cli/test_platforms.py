"""The command where locks, encodings and processes are not those of a local disk under Linux."""

import errno
import fcntl
import io
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from modulopt.cli import locks, model
from modulopt.cli.directory import RunDirectory
from modulopt.saving import processes
from tests.cli.driving import ERROR, GO_ON, modulopt, simulate

pytestmark = pytest.mark.usefixtures("in_scratch")


@pytest.fixture(autouse=True)
def x0(in_scratch):
    Path("x0.txt").write_text("-1.2 1.0")


def declined(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture(params=["lustre", "windows"])
def without_flock(request, monkeypatch):
    flock = fcntl.flock

    def locking(descriptor, mode, length):
        try:
            flock(descriptor, mode)
        except BlockingIOError:
            raise PermissionError from None

    if request.param == "windows":
        modes = {"LK_NBLCK": fcntl.LOCK_EX | fcntl.LOCK_NB, "LK_UNLCK": fcntl.LOCK_UN}
        monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, **modes))
    monkeypatch.setattr(fcntl, "flock", declined)


def test_a_second_command_is_refused_without_flock(without_flock, capsys):
    assert modulopt("init run x0.txt") == 0
    simulate()
    with locks.locked(Path("run")):
        assert modulopt("tell run 1") == ERROR
    assert "another modulopt command is at work" in capsys.readouterr().err
    assert modulopt("tell run 1") == GO_ON


def test_the_claim_of_a_killed_command(monkeypatch, capsys):
    monkeypatch.setattr(fcntl, "flock", declined)
    modulopt("init run x0.txt")
    simulate()
    Path("run/lock.held").write_text("00000000-5\nprocess 5 on node7\n")
    assert modulopt("tell run 1") == ERROR
    assert "(process 5 on node7). If it has been killed, delete" in capsys.readouterr().err
    Path("run/lock.held").write_text(processes.own_mark().partition("-")[0] + "-999999999\n")
    assert modulopt("tell run 1") == GO_ON


def test_an_answer_is_dropped_if_the_save_has_changed_meanwhile(monkeypatch, capsys):
    """As with locks that hold only within a node."""
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)
    modulopt("init run x0.txt")

    def overtaken(words):
        modulopt(f"tell run {simulate()[0]}")
        simulate()
        return 0

    monkeypatch.setattr(model, "call", overtaken)
    assert modulopt("run run -- model") == ERROR
    assert "has changed run meanwhile" in capsys.readouterr().err
    assert RunDirectory(Path("run")).progress().simulations == 1


def test_a_failed_init_keeps_its_cause_where_open_files_cannot_be_deleted(monkeypatch, capsys):
    unlink = Path.unlink

    def as_on_windows(path, **options):
        opened = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
        if os.path.realpath(path) in opened:
            raise PermissionError(errno.EACCES, "Sharing violation", str(path))
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", as_on_windows)
    assert modulopt("init run x0.txt --lower 3 --upper 1") == ERROR
    assert "crossed" in capsys.readouterr().err
    assert not Path("run").exists()


def test_what_cannot_be_encoded_is_replaced(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), "cp1252"))
    assert modulopt("init 模型 x0.txt") == 0
    assert b"at ??/x.txt" in output.getvalue()


def test_standard_output_may_be_a_file():
    modulopt("init run x0.txt")
    with open("best.txt", "w") as file:
        command = [sys.executable, "-m", "modulopt", "result", "run", "--x", "/dev/stdout"]
        subprocess.run(command, stdout=file, env={**os.environ, "PYTHONPATH": ":".join(sys.path)})
    assert np.loadtxt("best.txt", max_rows=2).tolist() == [-1.2, 1]


def test_descendants_are_found_without_proc(monkeypatch):
    with subprocess.Popen(
        ["sh", "-c", "sleep 9 & echo $!; wait"], stdout=subprocess.PIPE
    ) as script:
        child = int(script.stdout.readline())
        monkeypatch.setattr(sys, "platform", "darwin")
        family = model._family(script.pid)
        os.kill(child, 9)
    assert family == [script.pid, child]
