import gc
import io
import json
import weakref
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from modulopt import classic
from tests.classic.simulators import simul_of
from tests.problems import (
    R0,
    Recorded,
    log_barrier,
    metric_factor,
    powell,
    rosenbrock,
    spread_quadratic,
)
from tests.traces import problem, traces

DIS, SIS = 0, 1


def arguments(fun=rosenbrock, x0=R0, m=5, **changes):
    x = np.array(x0, float)
    (f, g), n = fun(x), x.size
    ndz = 4 * n + m * (2 * n + 1)
    return {
        "simul": simul_of(fun),
        "prosca": classic.euclid,
        "ctonb": classic.ctonbe,
        "ctcab": classic.ctcabe,
        **{"n": n, "x": x, "f": f, "g": np.array(g, float), "dxmin": 1e-15, "df1": 10.0},
        **{"epsg": 1e-7, "normtype": "two", "impres": 0, "io": 6, "imode": [DIS, 0, 0]},
        **{
            "niter": 500,
            "nsim": 1000,
            "iz": np.zeros(5, np.int32),
            "dz": np.zeros(ndz),
            "ndz": ndz,
        },
        **changes,
    }


def call_loop(given):
    """The manual's section 4.2, in which the scalars go back in as they came out."""
    given = {**given, "reverse": 1}
    simul, given["simul"] = given["simul"], classic.simul_rc
    while (out := classic.m1qn3(**given)).reverse > 0:
        indic, f = simul(out.indic, given["n"], given["x"], out.f, given["g"], None, None, None)
        given.update(indic=indic, f=f, epsg=out.epsg, niter=out.niter, nsim=out.nsim)
    return out


def direct(given):
    return classic.m1qn3(**given)


both_ways = pytest.mark.parametrize("call", [direct, call_loop])


@traces("M1QN3")
@both_ways
def test_the_fortran_traces(trace, call):
    fun, x0 = problem(trace)
    n, m, scalar = trace["n"], trace["m"], trace["scaling"] == "SIS"
    geometry = {}
    if trace["metric"]:
        fun = mo.with_gradient(fun, mo.FactoredMetric(metric_factor(n)))
        geometry = {
            "prosca": lambda n, u, v, izs, rzs, dzs: (dzs @ u) @ (dzs @ v),
            "ctonb": lambda n, x, y, izs, rzs, dzs: np.matmul(dzs, x, out=y),
            "ctcab": lambda n, y, x, izs, rzs, dzs: np.copyto(x, np.linalg.solve(dzs, y)),
            "dzs": metric_factor(n),
        }
    recorded = Recorded(fun)
    given = arguments(recorded, x0, m, df1=trace["df1"], epsg=1e-6, normtype="dfn", **geometry)
    given.update(imode=[int(scalar), 0, 0], ndz=(4 - scalar) * n + m * (2 * n + 1), niter=999)
    out = call(given)
    assert (out.omode, out.nsim) == (1, len(recorded.values))
    assert out.epsg < 1e-6
    stable = trace["stable"] if trace["omega2"] == 0.9 else 3
    ours, theirs = (np.array(v[:stable], float) for v in (recorded.values, trace["values"]))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@both_ways
@pytest.mark.parametrize(("normtype", "order"), [("two", 2), ("sup", np.inf)])
def test_what_comes_back(call, normtype, order):
    given = arguments(normtype=normtype)
    out = call(given)
    f, g = rosenbrock(given["x"])
    assert (out.omode, out.f, out.reverse) == (1, f, 0 if call is direct else -1)
    np.testing.assert_array_equal(given["g"], g)
    assert out.epsg == pytest.approx(
        np.linalg.norm(g, order) / np.linalg.norm(rosenbrock(R0)[1], order)
    )


@both_ways
@pytest.mark.parametrize("scaling", [DIS, SIS])
@pytest.mark.parametrize("m", [3, 8])
def test_section_4_5(call, scaling, m):
    fun, x0 = powell(8)
    whole, split = Recorded(fun), Recorded(fun)
    common = {"epsg": 1e-4, "nsim": 100, "imode": [scaling, 0, 0]}
    once = call(arguments(whole, x0, m, niter=100, **common))
    given = arguments(split, x0, m, niter=5, **common)
    first = call(given)
    # As if the zones had been through a file, keeping only the entries that the manual names.
    dz = np.full_like(given["dz"], np.nan)
    kept = 8 * (2 * m + 1 - scaling)
    dz[:kept] = given["dz"][:kept]
    given.update(f=first.f, epsg=1e-4 / first.epsg, imode=[scaling, 1, 0], niter=95, dz=dz)
    second = call(given)
    assert (first.omode, second.omode, first.niter + second.niter) == (4, 1, once.niter)
    np.testing.assert_allclose(split.points, whole.points, atol=1e-8)


def test_zones_saved_by_the_first_release_still_restart():
    frozen = json.loads((Path(__file__).parents[1] / "data" / "zones-v1.json").read_text())
    fun, x0 = spread_quadratic(4)
    whole = arguments(fun, x0, 3, niter=7)
    given = arguments(fun, frozen["x"], 3, niter=2, imode=[DIS, 1, 0])
    given.update(iz=np.array(frozen["iz"]), dz=np.array(frozen["dz"]))
    assert direct(given).f == pytest.approx(direct(whole).f)


@pytest.mark.parametrize(("scaling", "base"), [(DIS, 4), (SIS, 3)])
@pytest.mark.parametrize(("spare", "m"), [(-1, 2), (0, 3), (4, 3)])
def test_m_comes_from_ndz(scaling, base, spare, m):
    given = arguments(imode=[scaling, 0, 0], ndz=base * 2 + 3 * 5 + spare)
    direct(given)
    assert given["iz"][3] == m


@both_ways
@pytest.mark.parametrize("period", [0, 1, 3])
def test_indic_1_comes_at_the_start_of_iterations(call, period):
    visited, iterates = [], [R0]

    def simul(indic, n, x, f, g, *zones):
        if indic == 1:
            assert (f, g.tolist()) == (rosenbrock(x)[0], rosenbrock(x)[1].tolist())
            visited.append(x.copy())
        return simul_of(rosenbrock)(indic, n, x, f, g, *zones)

    call(arguments(simul=simul, imode=[DIS, 0, period], niter=8))
    for niter in range(1, 8):
        direct(given := arguments(niter=niter))
        iterates.append(given["x"])
    np.testing.assert_array_equal(visited, iterates[::period] if period else [])


@both_ways
def test_indic_0_stops_and_a_negative_one_backs_off(call):
    out = call(arguments(simul=lambda indic, n, x, f, *rest: (0, f)))
    assert (out.omode, out.nsim, out.f) == (0, 2, rosenbrock(R0)[0])
    fun, x0 = log_barrier(3)
    assert call(arguments(recorded := Recorded(fun), x0, df1=100)).omode == 1
    assert None in recorded.values


@both_ways
@pytest.mark.parametrize(
    ("omode", "changes"),
    [
        (3, {"fun": lambda x: (x.sum(), np.ones(2))}),
        (4, {"niter": 3}),
        (5, {"nsim": 3}),
        (6, {"fun": lambda x: (x @ x, -2 * x)}),
        (6, {"dxmin": 0.5}),
        (7, {"ctcab": lambda n, y, x, *zones: np.copyto(x, -1e3 * y)}),
    ],
)
def test_output_modes(call, omode, changes):
    assert call(arguments(**changes)).omode == omode


@both_ways
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n": 0}, "n must"),
        ({"niter": 0}, "niter"),
        ({"nsim": -1}, "nsim"),
        ({"dxmin": 0}, "dxmin"),
        ({"df1": 0}, "df1"),
        ({"epsg": 0}, "epsg"),
        ({"epsg": 1}, "epsg"),
        ({"normtype": "one"}, "normtype"),
        ({"imode": [2, 0, 0]}, "imode"),
        ({"ndz": 12}, "at least 13"),
        ({"ndz": 10, "imode": [SIS, 0, 0]}, "at least 11"),
        ({"imode": [DIS, 1, 0]}, "inconsistent warm restart"),
        ({"x0": [1, 1]}, "almost optimal"),
        ({"f": np.nan}, "not finite"),
    ],
)
def test_omode_2(call, changes, words):
    stream = io.StringIO()
    assert call(arguments(impres=1, io=stream, **changes)).omode == 2
    assert words in stream.getvalue()


@pytest.mark.parametrize("change", ["scaling", "m", "dz"])
def test_a_warm_restart_must_match(change):
    direct(given := arguments(niter=9))
    given.update(imode=[SIS if change == "scaling" else DIS, 1, 0])
    given["ndz"] -= 5 * (change == "m")
    given["dz"] *= change != "dz"
    assert direct(given).omode == 2


def test_printing_levels(tmp_path, monkeypatch, capsys):
    marks = {"CONVERGED": 1, "iter 1,": 3, "mlis3": 4, "fitting factor": 5, "angle": 5}
    for impres in range(6):
        direct(arguments(impres=impres))
        text = capsys.readouterr().out
        assert {m for m in marks if m in text} == {m for m in marks if marks[m] <= impres}
    monkeypatch.chdir(tmp_path)
    direct(arguments(impres=5, io=12, imode=[SIS, 0, 0]))
    assert "Oren-Spedicato" in Path("fort.12").read_text()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reverse": -1}, "reverse is -1"),
        ({"x": [1.0, 2.0]}, "x is changed in place"),
        ({"ndz": 1000}, "dz must have at least 1000"),
        ({"simul": lambda *rest: None}, "simul must return"),
        ({"prosca": lambda *rest: None, "normtype": "dfn"}, "must return the inner product"),
        ({"ctonb": lambda n, x, *rest: x}, "ctonb must fill"),
    ],
)
def test_porting_mistakes_are_named(changes, words):
    with pytest.raises((TypeError, ValueError), match=words):
        direct(arguments(**changes))


def test_an_abandoned_call_loop_is_freed_with_its_dz():
    def prosca(n, u, v, *zones):
        return u @ v

    assert direct(arguments(reverse=1, prosca=prosca)).indic == 4
    prosca = weakref.ref(prosca)
    gc.collect()
    assert prosca() is None


def test_the_log_ends_in_the_callers_names():
    stream = io.StringIO()
    direct(arguments(impres=1, io=stream, nsim=5))
    assert "Raise nsim, and restart with imode(2) = 1." in stream.getvalue()
    assert stream.getvalue().endswith("omode = 5\n")
