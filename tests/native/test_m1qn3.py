"""A program that was written for M1QN3 3.3, relinked."""

from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from modulopt import classic
from tests.native.programs import built, replayed, rows, run

pytestmark = pytest.mark.usefixtures("in_scratch")

WEIGHTS, NDZ = np.arange(1.0, 7), 4 * 6 + 3 * 13
OWN = (
    lambda n, u, v, *zones: np.cumsum(WEIGHTS * u * v)[-1],
    lambda n, u, v, *zones: np.copyto(v, u * np.sqrt(WEIGHTS)),
    lambda n, u, v, *zones: np.copyto(v, u / np.sqrt(WEIGHTS)),
)


def fortran(reverse=0, scalar=0, own=0, impres=0, io=6, split=500, *, hook=False, **variables):
    flags = [
        "-ffpe-trap=invalid,zero,overflow",
        "-ffp-contract=off",
        *["-static-libgfortran"] * hook,
    ]
    program = built("m1qn3.f90", *flags, module=hook)
    return run(program, reverse, scalar, own, impres, io, split, **variables).stdout


@pytest.mark.parametrize(("reverse", "scalar", "own"), [(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])
def test_it_asks_for_the_points_of_the_classic_call(reverse, scalar, own):
    output = fortran(reverse, scalar, own)
    fun, x = replayed(output), rows(output, "x")[0]

    def simul(indic, n, x, f, g, *zones):
        f, g[:] = fun(x)
        return indic, f

    geometry = OWN if own else (classic.euclid, classic.ctonbe, classic.ctcabe)
    tests, zones = (1e-14, 9, 1e-7, "dfn" if own else "two"), (np.zeros(5, int), np.zeros(NDZ), NDZ)
    out = classic.m1qn3(
        simul, *geometry, 6, x, *fun(x), *tests, 0, 6, [scalar, 0, 0], 500, 600, *zones
    )
    assert rows(output, "end")[0].tolist() == [1, out.niter, out.nsim, out.f, out.epsg, *x]


@pytest.mark.parametrize("variant", ["manual", "modern"])
def test_a_warm_restart_goes_on_with_the_same_points(variant):
    whole, split = (rows(fortran(1, split=k, MODULOPT_M1QN3=variant), "x") for k in (500, 7))
    np.testing.assert_array_equal(whole[:20], split[:20])


@pytest.mark.parametrize(
    ("variant", "parts"),
    [("modern", {}), ("3.3", {"line_search": mo.Mlis3(curvature=0.99)})],
)
def test_the_variants(variant, parts):
    output = fortran(MODULOPT_M1QN3=variant)
    points, (omode, *_) = rows(output, "x"), rows(output, "end")[0]
    python = mo.M1QN3(memory=mo.CoreMemory(3), expected_decrease=9, **parts).start(points[0])
    for x, (f,), g in zip(points[:15], rows(output, "f"), rows(output, "g"), strict=False):
        np.testing.assert_allclose(python.ask(), x, rtol=1e-7)
        python.tell(f, g)
    assert omode == 1


@pytest.mark.parametrize(("io", "hook"), [(6, False), (20, False), (20, True)])
def test_it_prints_through_the_callers_unit_and_in_order(io, hook):
    output = fortran(1, impres=5, io=io, hook=hook)
    log = output if io == 6 else Path("named.log").read_text()
    places = [
        log.index(words) for words in ("before", "M1QN3: n = 6", "iter 9,", "CONVERGED", "after")
    ]
    assert places == sorted(places)
    assert not Path("fort.20").exists()


def in_c(scenario, *flags, **options):
    return run(built("m1qn3.c", "-std=c11", *flags), scenario, **options)


@pytest.mark.parametrize("scenario", ["plain", "nested", "jump", "left", "bad"])
def test_callers_in_c(scenario):
    output = in_c(scenario).stdout
    assert {tuple(row) for row in rows(output, "end")} == {(1, 1, 0)}
    assert "wrong" not in output
    assert scenario != "bad" or "bad 2 -1" in output


def test_a_hosts_own_euclid_is_called():
    omode, x, products = rows(in_c("plain", "-DOWN_EUCLID").stdout, "end")[0]
    assert (omode, x, products > 0) == (1, 1, True)


@pytest.mark.parametrize(
    ("scenario", "variables", "words"),
    [
        ("older", {}, "version 3.3"),
        ("ended", {}, "reverse < 0"),
        ("copied", {}, "call loop"),
        ("plain", {"MODULOPT_M1QN3": "new"}, "MODULOPT_M1QN3 is 'new'"),
        ("plain", {"MODULOPT_PYTHON": "/nowhere"}, "MODULOPT_PYTHON"),
    ],
)
def test_what_has_no_omode_is_one_line_and_an_exit(scenario, variables, words):
    (line,) = in_c(scenario, code=1, **variables).stderr.splitlines()
    assert line.startswith("modulopt: ")
    assert words in line
