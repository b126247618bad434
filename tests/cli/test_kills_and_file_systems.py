"""The command among kills, full disks, links and pipes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from modulopt.files import vectors
from tests.cli.driving import ERROR, GO_ON, STOPPED, as_json, contents, modulopt
from tests.processes import ENVIRONMENT

COMMAND = [sys.executable, "-m", "modulopt"]
TELL = "tell run 1 --f 14 --g g.txt"


@pytest.fixture(autouse=True)
def _files(in_scratch):
    for name, content in {"x0.txt": "1\n2\n3\n", "f.txt": "14\n", "g.txt": "2\n4\n6\n"}.items():
        Path(name).write_text(content)


@pytest.fixture
def _run():
    assert modulopt("init run x0.txt") == 0


def command(line, **options):
    return subprocess.run([*COMMAND, *line.split()], env=ENVIRONMENT, **options).returncode


def killed_before_writing_x():
    kept = {name: Path("run", name).read_bytes() for name in ("x.txt", "simulation")}
    modulopt(TELL)
    right = Path("run/x.txt").read_text()
    for name, content in kept.items():
        Path("run", name).write_bytes(content)
    return right


@pytest.mark.usefixtures("_run")
def test_status_mends_x(capsys):
    right = killed_before_writing_x()
    facts = as_json(capsys, "status run")[1]
    assert (facts["next_simulation"], Path(facts["x"]).read_text()) == (2, right)


@pytest.mark.usefixtures("_run")
def test_no_answer_is_taken_for_an_x_that_was_never_written(capsys):
    right = killed_before_writing_x()
    shutil.copy("f.txt", "run"), shutil.copy("g.txt", "run")
    assert modulopt("tell run 2") == ERROR
    assert "had not been written" in capsys.readouterr().err
    assert Path("run/x.txt").read_text() == right


@pytest.mark.usefixtures("_run")
@pytest.mark.parametrize("fresh", ["f.txt", "g.txt"])
def test_a_stale_answer_is_refused(fresh, capsys):
    assert modulopt("tell run 1 --f-file f.txt --g g.txt") == GO_ON
    before = contents()
    os.utime(fresh, ns=(1, 1))
    assert modulopt("tell run 2 --f-file f.txt --g g.txt") == ERROR
    assert "stale" in capsys.readouterr().err
    assert contents() == before
    os.utime("f.txt", ns=(2, 2)), os.utime("g.txt", ns=(2, 2))
    assert modulopt("tell run 2 --f-file f.txt --g g.txt") == GO_ON


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_the_exit_code_tells_the_state_when_printing_fails():
    with open("/dev/full", "w") as full:
        assert command("init run x0.txt", stdout=full, stderr=full) == 0
        assert command(TELL, stdout=full, stderr=full) == GO_ON


@pytest.mark.usefixtures("_run")
def test_the_exit_code_tells_the_state_when_x_cannot_be_written(monkeypatch, capsys):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(vectors, "write", full)
    assert modulopt(TELL) == GO_ON
    facts = as_json(capsys, "status run")[1]
    assert (facts["next_simulation"], facts["x"]) == (2, None)


@pytest.mark.usefixtures("_run")
def test_resume_asks_for_a_failed_x0_again():
    assert modulopt("tell run 1 --failed") == modulopt("status run") == STOPPED
    assert modulopt("resume run") == GO_ON
    assert np.loadtxt("run/x.txt").tolist() == [1, 2, 3]
    assert modulopt("tell run 2 --f 14 --g g.txt") == GO_ON


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.usefixtures("_run")
@pytest.mark.parametrize(
    ("number", "script"),
    [
        (signal.SIGTERM, "sleep 60 & echo $! > pid; wait"),
        (signal.SIGKILL, "echo $$ > pid; exec sleep 60"),
    ],
)
def test_the_model_ends_with_the_command(number, script):
    with subprocess.Popen(
        [*COMMAND, "run", "run", "--", "sh", "-c", script], env=ENVIRONMENT
    ) as run:
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
        model = int(Path("pid").read_text())
        assert is_alive(model)
        run.send_signal(number)
    wait_until(lambda: not is_alive(model))


@pytest.mark.usefixtures("_run")
@pytest.mark.parametrize("name", ["best.txt", "best.npy"])
def test_a_result_goes_through_a_link_and_into_a_fifo(name):
    Path("real").touch(), Path(name).symlink_to("real")
    modulopt(f"result run --x {name}")
    assert Path(name).is_symlink()
    assert vectors.read(Path("real"), "text", 3).tolist() == [1, 2, 3]

    Path(name).unlink(), os.mkfifo(name)
    received = []
    reader = threading.Thread(target=lambda: received.append(Path(name).read_bytes()), daemon=True)
    reader.start()
    modulopt(f"result run --x {name}")
    reader.join(10)
    assert received == [Path("real").read_bytes()]


def test_the_result_of_a_read_only_run_on_disk(monkeypatch):
    modulopt("init run x0.txt --disk"), modulopt(TELL)
    make = tempfile.TemporaryFile

    def refusing(dir, **options):  # permissions would not stop root
        if Path(dir).name == "run":
            raise PermissionError(13, "Permission denied")
        return make(dir=dir, **options)

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
    assert modulopt("result run --x best.txt") == GO_ON
    assert np.loadtxt("best.txt").tolist() == [1, 2, 3]


def test_init_keeps_an_empty_directory(monkeypatch):
    os.mkdir("d"), os.chmod("d", 0o2770)
    before = os.stat("d")
    monkeypatch.chdir("d")
    assert modulopt("init . ../x0.txt") == 0
    assert os.stat("../d")[:2] == before[:2]  # the mode and the inode
    assert Path("x.txt").exists()


def test_init_clears_what_a_killed_one_left():
    np.save("big.npy", np.ones(3_000_000))
    with subprocess.Popen(
        [*COMMAND, "init", "run", "big.npy", "--format", "text"], env=ENVIRONMENT
    ) as init:
        wait_until(lambda: list(Path().glob("run/.*/state")))
        init.kill()
    os.mkdir(".run.0123456789ab.tmp")
    assert modulopt("status run") == ERROR
    assert modulopt("init run x0.txt") == 0
    assert not list(Path().rglob("*.tmp"))


@pytest.mark.usefixtures("_run")
@pytest.mark.parametrize(("key", "value"), [("partial_derivatives", "false"), ("solver", "M1QN3")])
def test_a_setting_of_the_wrong_type_is_named(key, value, capsys):
    path = Path("run/settings.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: value}))
    assert modulopt(TELL) == ERROR
    assert f"its {key} must be" in capsys.readouterr().err


def test_x0_from_a_pipe():
    numbers = "\n".join(f"{k}.0" for k in range(1001, 3001))
    assert command("init run /dev/stdin", input=numbers, text=True) == 0
    assert np.loadtxt("run/x.txt").tolist() == list(range(1001, 3001))


def test_init_says_that_x_has_no_record_marks(capsys):
    record = Path(__file__).parents[1] / "data" / "gfortran" / "record.bin"
    assert modulopt("init run --format float64-le", str(record)) == 0
    assert "no record marks" in capsys.readouterr().out


def test_the_stopping_test_is_an_option_of_init_and_resume(capsys):
    modulopt("init run x0.txt --stopping below --tolerance 7 --norm sup --max-step 0.1")
    assert modulopt(TELL) == 0
    assert modulopt("resume run --stopping guarded-reduction --tolerance 1e-6") == GO_ON
    assert abs(np.loadtxt("run/x.txt") - [1, 2, 3]).max() == pytest.approx(0.1)
