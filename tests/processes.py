"""Child processes that use this checkout."""

import os
import subprocess
import sys
from pathlib import Path

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}


def run_script(path, **variables):
    """Run a shell script, with this checkout's command on its path, and return what it printed."""
    Path("modulopt").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m modulopt "$@"\n')
    Path("modulopt").chmod(0o755)
    variables["PATH"] = f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}"
    return subprocess.check_output(["sh", "-e", path], env=ENVIRONMENT | variables, text=True)
