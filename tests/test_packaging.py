"""The package installs and runs away from the checkout, on numpy and attrs alone."""

import shutil
import subprocess
import sys
import tarfile
import venv
from pathlib import Path

import attr
import attrs
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
FOR_THE_TESTS = "benchmarks", "docs", "examples", "tests"
TOP_FILES = "pyproject.toml setup.py MANIFEST.in README.md LICENSE Makefile conftest.py mkdocs.yml"
PROGRAM = """
import importlib.metadata, importlib.util, pathlib
import modulopt as mo

assert importlib.util.find_spec("scipy") is None
assert pathlib.Path(mo.__file__).with_name("py.typed").exists()
required = [r for r in importlib.metadata.requires("modulopt") if "extra" not in r]
assert sorted(r.partition(">")[0] for r in required) == ["attrs", "numpy"]
assert all(getattr(mo, name).__name__ == name for name in mo.__all__) and len(mo.__all__) > 70
assert mo.M1QN3().minimize(lambda x: (x @ x, 2 * x), [1, 2]).success
print(mo.__file__)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("route", "compiler"),
    [
        ("sdist", True),
        pytest.param("git", True, marks=pytest.mark.slow),
        pytest.param("sdist", False, marks=pytest.mark.slow),
    ],
)
def test_installation(route, compiler, tmp_path, monkeypatch):
    monkeypatch.delenv("MODULOPT_NO_KERNEL", raising=False)
    if not compiler:
        monkeypatch.setenv("CC", "no-such-compiler")
    elif not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    else:  # optimising takes most of a build's time, and the other tests use an optimised one
        (quick := tmp_path / "quick-cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')
        quick.chmod(0o755)
        monkeypatch.setenv("CC", str(quick))
    source = tmp_path / "source"
    venv.create(tmp_path / "venv", symlinks=True)
    python, (site,) = tmp_path / "venv/bin/python", tmp_path.glob("venv/lib/*/site-packages")
    built = shutil.ignore_patterns("*.pyc", "*.so", "editable.cfg")
    for name in "modulopt", *FOR_THE_TESTS:
        shutil.copytree(ROOT / name, source / name, ignore=built)
    for name in TOP_FILES.split():
        shutil.copy(ROOT / name, source)
    files = {str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()}
    pip = [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    if route == "sdist":
        run(sys.executable, "-m", "build", "--sdist", "--no-isolation", "-o", tmp_path, source)
        (origin,) = tmp_path.glob("*.tar.gz")
        with tarfile.open(origin) as sdist:
            assert not files - {name.partition("/")[2] for name in sdist.getnames()}
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in ["init"], ["add", "."], [*identity, "commit", "-m", "Test"]:
            run("git", *words, cwd=source)
        origin = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, origin)
    for module in np, attr, attrs:
        (site / module.__name__).symlink_to(Path(module.__file__).parent)
    for libraries in Path(np.__file__).parents[1].glob("numpy.libs"):
        (site / libraries.name).symlink_to(libraries)
    assert str(site) in run(python, "-c", PROGRAM, cwd=tmp_path)
    version = run(python, "-m", "modulopt", "--version", cwd=tmp_path)
    assert ("with the C kernel" if compiler else "on NumPy: the C kernel was not built") in version
    assert bool(list(site.rglob("_kernel.abi3.so"))) == compiler
    command = [python, "-m", "modulopt", "config", "--cflags", "--libs"]
    config = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    if not compiler:
        assert (config.returncode, "C compiler" in config.stderr) == (1, True)
        return
    run("cc", ROOT / "tests/native/ask_tell.c", *config.stdout.split(), "-lm", cwd=tmp_path)
    assert not config.stderr
    assert "CONVERGED" in run(tmp_path / "a.out", "solve", "", cwd=tmp_path, env={})
    assert (site / "modulopt/native/modulopt.f90").exists()
