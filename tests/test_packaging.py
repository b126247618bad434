"""The package installs and runs away from the checkout, on numpy and attrs alone."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import attr
import attrs
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PROGRAM = """
import importlib.metadata, importlib.util, pathlib
import modulopt as mo

assert importlib.util.find_spec("scipy") is None
assert pathlib.Path(mo.__file__).with_name("py.typed").exists()
required = [r for r in importlib.metadata.requires("modulopt") if "extra" not in r]
assert sorted(r.partition(">")[0] for r in required) == ["attrs", "numpy"]
assert mo.M1QN3().minimize(lambda x: (x @ x, 2 * x), [1, 2]).success
print(mo.__file__)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installation(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "modulopt", source / "modulopt", ignore=shutil.ignore_patterns("*.pyc"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if route == "wheel":
        run(*pip, "wheel", *offline, "-w", tmp_path, source)
        (origin,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in ["init"], ["add", "."], [*identity, "commit", "-m", "Test"]:
            run("git", *words, cwd=source)
        origin = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, origin)
    for module in np, attr, attrs:
        (site / module.__name__).symlink_to(Path(module.__file__).parent)
    environment = {**os.environ, "PYTHONPATH": str(site)}
    assert str(site) in run(sys.executable, "-S", "-c", PROGRAM, cwd=tmp_path, env=environment)
