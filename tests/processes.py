"""Child processes that use this checkout."""

import os
import subprocess
import sys
from pathlib import Path

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
MPI_VARIABLES = {
    # MPICH's waiting ranks would spin, and there may be more ranks than cores.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    "MPIEXEC_TIMEOUT": "200",
    # Open MPI, likewise; and in a container, the user is often root.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def run_script(path, **variables):
    """Run a shell script, with this checkout's command on its path, and return what it printed."""
    Path("modulopt").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m modulopt "$@"\n')
    Path("modulopt").chmod(0o755)
    variables["PATH"] = f"{Path.cwd()}{os.pathsep}{variables.get('PATH', os.environ['PATH'])}"
    return subprocess.check_output(["sh", "-e", path], env=ENVIRONMENT | variables, text=True)
