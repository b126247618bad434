"""Build and run the drivers beside this file, by the commands that a user would type."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import modulopt
from tests.processes import MPI_VARIABLES

HERE, NATIVE = Path(__file__).parent, Path(modulopt.__file__).with_name("native")
_BUILT = tempfile.TemporaryDirectory()


@cache
def config(*flags):
    if not (NATIVE / "libmodulopt.so").exists():
        pytest.skip("libmodulopt was not built")
    command = [sys.executable, "-m", "modulopt", "config", *flags]
    return subprocess.check_output(command, cwd=NATIVE.parents[1], text=True).split()


def mpi_program(name):
    """MPICH's, from PyPI, for C; and the system's for Fortran, which that lacks."""
    folder = Path(sys.executable).parent if name == "mpicc" else None
    if not (found := shutil.which(name, path=folder) or shutil.which(name)):
        pytest.skip(f"{name} is not installed")
    return Path(found)


@cache
def built(source, *flags, module=False, mpi=None):
    compiler = mpi_program(mpi) if mpi else "gfortran" if source.endswith(".f90") else "cc"
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    folder = tempfile.mkdtemp(dir=_BUILT.name)
    sources = [*(config("--fortran-module") if module else []), HERE / source]
    own = os.environ.get("DRIVER_FLAGS", "").split()
    command = [
        compiler,
        *own,
        *sources,
        *flags,
        *config("--cflags", "--libs"),
        "-lm",
        "-o",
        "program",
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Path(folder, "program")


def run(program, *words, code=0, **variables):
    """With standard output in a file, where Fortran buffers it."""
    environment = {**os.environ, "MODULOPT_PYTHON": sys.executable, **variables}
    with tempfile.TemporaryFile("w+") as output:
        done = subprocess.run(
            [program, *map(str, words)],
            env=environment,
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            timeout=120,
        )
        output.seek(0)
        done.stdout = output.read()
    assert done.returncode == code, done.stdout + done.stderr
    assert code or not done.stderr
    return done


def on_ranks(mpi, ranks, program, *words):
    """By the launcher that goes with the compiler."""
    launcher = mpi_program(mpi).with_name("mpiexec")
    return run(launcher, "-n", ranks, program, *words, **MPI_VARIABLES).stdout


def rows(output, word):
    """The numbers on the lines that begin with `word`."""
    lines = (line.split() for line in output.splitlines())
    return [np.array(words[1:], float) for words in lines if words[:1] == [word]]


def replayed(output):
    """A simulator that insists on the driver's own points, and gives the driver's answers."""
    records = iter(zip(*(rows(output, word) for word in "xfg"), strict=True))

    def fun(x):
        asked, (f,), g = next(records)
        assert x.tolist() == asked.tolist()
        return f, g

    return fun
