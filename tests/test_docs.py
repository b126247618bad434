"""The manual builds, and its examples run. Each page builds on the first example of the index."""

import doctest
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import modulopt as mo
from tests.processes import run_script

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FRAMEWORKS = "jax", "torch"  # too large to install for one example each


def blocks(page, language):
    return re.findall(rf"^```({language})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def framework_of(code):
    return next((name for name in FRAMEWORKS if code.startswith(f"import {name}")), None)


@pytest.fixture
def names(in_scratch):
    matplotlib.use("agg")
    exec(blocks(DOCS / "index.md", "python")[0][1], namespace := {})
    yield namespace
    pyplot.close("all")


PAGES = [page for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))] if blocks(page, "py.+?")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples(page, names):
    for language, code in blocks(page, "python|pycon"):
        if language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(session).failed
        elif not framework_of(code):
            exec(code, names)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_automatic_differentiation(framework, names):
    if not importlib.util.find_spec(framework):
        pytest.skip(f"{framework} is not installed")
    found = blocks(DOCS / "gradients.md", "python")
    exec(next(code for _, code in found if framework_of(code) == framework), names)


@pytest.mark.usefixtures("names")
def test_the_commands():
    Path("page.sh").write_text("".join(code for _, code in blocks(DOCS / "command.md", "sh")))
    assert '"state": "converged"' in run_script("page.sh", EXAMPLES=str(ROOT / "examples"))


def test_every_status_has_its_row():
    page = (DOCS / "statuses.md").read_text("utf-8")
    assert [status for status in mo.Status if f"`{status.name}`" not in page] == []


def test_the_site_builds_without_a_warning_and_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    reference = (tmp_path / "api" / "index.html").read_text("utf-8")
    assert [name for name in mo.__all__ if f'id="modulopt.{name}"' not in reference] == []
