"""Real mpiexec jobs. The scenarios are in mpi_job.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import modulopt as mo
from tests.processes import ENVIRONMENT, MPI_VARIABLES
from tests.saving.samples import Samples

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
# Slices are uneven, and one of three is empty. Three ranks are slow on two cores, so the tests give
# them to what the kernel serves, and without the kernel to the rest.
KERNEL, OTHERS = (2, 3) if os.environ.get("MODULOPT_NO_KERNEL") else (3, 2)


def job(ranks, scenario, folder):
    script = Path(__file__).with_name("mpi_job.py")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, *scenario.split()]
    environment = ENVIRONMENT | MPI_VARIABLES
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def assert_done(process):
    assert (process.returncode, process.stdout) == (0, "done\n"), process.stderr


@pytest.mark.parametrize(
    "scenario",
    ["serial_iterates", "save_and_resume", "trouble_on_one_rank", "collectives", "bounds"],
)
@pytest.mark.sweep
def test_what_the_kernel_serves(scenario, tmp_path):
    assert_done(job(KERNEL, scenario, tmp_path))


@pytest.mark.parametrize(
    "scenario",
    [
        "printing",
        "bounds_with_a_prior",
        "linear_constraints",
        "nonlinear_constraints",
        "checks",
        "mixed_units",
        "fields_and_modes",
    ],
)
@pytest.mark.sweep
def test_the_other_features(scenario, tmp_path):
    assert_done(job(OTHERS, scenario, tmp_path))


@pytest.mark.slow
def test_one_rank(tmp_path):
    assert_done(job(1, "serial_iterates save_and_resume trouble_on_one_rank", tmp_path))


@pytest.mark.once
def test_no_rank_is_left_waiting(tmp_path):
    scenarios = (
        "any_error_anywhere an_error_after_frames_have_grown settings_that_differ "
        "a_slice_that_does_not_move_under_scipy a_users_stopping_test every_rank_names_the_cause "
        "a_shared_limit_on_memory"
    )
    assert_done(job(KERNEL, scenarios, tmp_path))


@pytest.mark.once
def test_ranks_that_wait_in_the_simulator_are_aborted(tmp_path):
    process = job(2, "an_error_before_the_simulators_own_collective", tmp_path)
    assert process.returncode == 1
    assert "the cause" in process.stderr


@pytest.mark.once
def test_they_are_aborted_even_if_the_error_cannot_be_printed(tmp_path):
    assert job(2, "the_same_with_no_room_for_the_log", tmp_path).returncode == 1


@pytest.mark.once
def test_a_kill_between_the_writes_of_two_ranks(tmp_path):
    assert job(OTHERS, "killed", tmp_path).returncode != 0
    assert len(list(tmp_path.glob("killed.parts/rank*-state-*"))) == 2 * OTHERS - 1
    assert_done(job(OTHERS, "after_the_kill", tmp_path))


def test_a_save_of_format_version_1(tmp_path):
    assert_done(job(2, "frozen_sample", shutil.copytree(Samples(1).folder, tmp_path / "samples")))


def test_what_is_not_a_communicator_is_named():
    with pytest.raises(TypeError, match="comm must be"):
        mo.Distributed(mo.Euclidean(), 2)


@pytest.mark.once
def test_after_mpi_is_finalised_an_error_says_so():
    script = """if True:
        from mpi4py import MPI
        import modulopt as mo
        solver = mo.M1QN3(inner_product=mo.Distributed(mo.Euclidean(), MPI.COMM_WORLD))
        result = solver.minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0])
        MPI.Finalize()
        result.inverse_hessian @ result.x
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "RuntimeError: MPI has been finalised" in done.stderr
