"""Real mpiexec jobs. The scenarios are in mpi_job.py."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import modulopt as mo
from tests.processes import ENVIRONMENT
from tests.saving.samples import Samples

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
THREE = pytest.param(3, marks=pytest.mark.once)


def job(ranks, scenario, folder):
    script = Path(__file__).with_name("mpi_job.py")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, *scenario.split()]
    environment = {**ENVIRONMENT, "MPIEXEC_TIMEOUT": "200"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def assert_done(process):
    assert (process.returncode, process.stdout) == (0, "done\n"), process.stderr


@pytest.mark.parametrize("ranks", [1, 2, THREE])
@pytest.mark.parametrize(
    "scenario",
    [
        "serial_iterates",
        "save_and_resume",
        "trouble_on_one_rank",
        "printing",
        "collectives",
        "bounds",
        "bounds_with_a_prior",
        "checks",
        "mixed_units",
        "fields_and_modes",
    ],
)
def test_scenario(scenario, ranks, tmp_path):
    assert_done(job(ranks, scenario, tmp_path))


@pytest.mark.parametrize("ranks", [2, THREE])
def test_no_rank_is_left_waiting(ranks, tmp_path):
    scenarios = (
        "any_error_anywhere an_error_after_frames_have_grown settings_that_differ "
        "a_slice_that_does_not_move_under_scipy a_users_stopping_test every_rank_names_the_cause "
        "a_shared_limit_on_memory"
    )
    assert_done(job(ranks, scenarios, tmp_path))


def test_ranks_that_wait_in_the_simulator_are_aborted(tmp_path):
    process = job(2, "an_error_before_the_simulators_own_collective", tmp_path)
    assert process.returncode == 1
    assert "the cause" in process.stderr


def test_they_are_aborted_even_if_the_error_cannot_be_printed(tmp_path):
    assert job(2, "the_same_with_no_room_for_the_log", tmp_path).returncode == 1


@pytest.mark.parametrize("ranks", [2, THREE])
def test_a_kill_between_the_writes_of_two_ranks(ranks, tmp_path):
    assert job(ranks, "killed", tmp_path).returncode != 0
    assert len(list(tmp_path.glob("killed.parts/rank*-state-*"))) == 2 * ranks - 1
    assert_done(job(ranks, "after_the_kill", tmp_path))


def test_a_save_of_format_version_1(tmp_path):
    assert_done(job(2, "frozen_sample", shutil.copytree(Samples(1).folder, tmp_path / "samples")))


def test_what_is_not_a_communicator_is_named():
    with pytest.raises(TypeError, match="comm must be"):
        mo.Distributed(mo.Euclidean(), 2)
