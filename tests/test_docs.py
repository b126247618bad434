"""The manual builds, its examples run, and its reference is true."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import attrs
import matplotlib
import pytest
from matplotlib import pyplot

import modulopt as mo
from modulopt import classic
from tests.processes import run_script

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


APART = "import (jax|torch|ase|statsmodels|equinox)"


def blocks(page, language):
    return re.findall(rf"^```({language})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def examples(page):
    """Those that build on one another; and, one by one, those that begin with another package."""
    found = blocks(page, "python|pycon")
    apart = {m[1]: block for block in found if (m := re.match(APART, block[1]))}
    if own := [block for block in found if block not in apart.values()]:
        yield pytest.param("modulopt", own, id=page.name)
    yield from (pytest.param(name, [block], id=name) for name, block in apart.items())


PAGES = ROOT / "README.md", *sorted(DOCS.glob("*.md"))


@pytest.mark.usefixtures("in_scratch")
@pytest.mark.parametrize(("package", "script"), [e for page in PAGES for e in examples(page)])
def test_the_examples_run_with_their_own_imports(package, script):
    pytest.importorskip(package)
    matplotlib.use("agg")
    names = {}
    for language, code in script:
        assert not re.search(r"(from|import) (examples|tests|benchmarks)", code)
        if language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, package, None, 0)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs
        else:
            exec(code, names)
    pyplot.close("all")


@pytest.mark.usefixtures("in_scratch")
def test_the_commands():
    Path("examples").symlink_to(ROOT / "examples")
    Path("page.sh").write_text("".join(code for _, code in blocks(DOCS / "command.md", "sh")))
    assert '"state": "converged"' in run_script("page.sh")


@pytest.mark.parametrize(
    ("page", "example"),
    [
        ("c-and-fortran", "pollution_source"),
        ("mpi-programs", "plume_inversion"),
        ("offline", "offline_driver"),
    ],
)
def test_a_fortran_page_quotes_its_example(page, example):
    source = (ROOT / "examples" / f"{example}.f90").read_text("utf-8")
    for _, code in blocks(DOCS / f"{page}.md", "sh|fortran"):
        assert [line for line in code.splitlines() if line.strip() not in source] == []


@pytest.mark.parametrize(
    ("page", "kind"), [("statuses", mo.Status), ("gradients", mo.GradientVerdict)]
)
def test_every_outcome_has_its_row(page, kind):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    assert [member for member in kind if f"`{member.name}`" not in text] == []


def test_the_site_builds_and_its_reference_has_the_true_signatures(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "--max-seconds" in (tmp_path / "command-options" / "index.html").read_text("utf-8")
    html = "".join(page.read_text("utf-8") for page in tmp_path.glob("api/*/index.html"))
    pattern = r'<h2 id="modulopt\.([\w.]+)"(.*?)(?=<h[23] |</article>)'
    entries = {k: re.sub(r"<.*?>|\s", "", entry) for k, entry in re.findall(pattern, html, re.S)}
    assert {*mo.__all__, *(f"classic.{name}" for name in classic.__all__)} <= entries.keys()
    for name in mo.__all__:
        if attrs.has(public := getattr(mo, name)) or inspect.isfunction(public):
            for argument, given in inspect.signature(public).parameters.items():
                if given.default is not given.empty and argument not in ("by_default", "held"):
                    assert re.search(f"[(,]{argument}=", entries[name]), (name, argument)
    assert "line_search=Mlis3(correct_pairs=True,power_law=True" in entries["M1QN3"]
