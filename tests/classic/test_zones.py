"""The classic m1qn3 keeps its pairs in dz."""

import io
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from modulopt import classic


def simul(indic, n, x, f, g, *zones):
    g[:] = rosen_der(x)
    return indic, rosen(x)


def arguments(n=2, m=5, **changes):
    x, ndz = np.resize([-1.2, 1], n), 4 * n + m * (2 * n + 1)
    subroutines = {"prosca": classic.euclid, "ctonb": classic.ctonbe, "ctcab": classic.ctcabe}
    return subroutines | {
        "simul": simul, "n": n, "x": x, "f": rosen(x), "g": rosen_der(x), "dxmin": 1e-15, "df1": 1,
        "epsg": 1e-8, "normtype": "two", "impres": 0, "io": 6, "imode": [0, 0, 0], "niter": 999,
        "nsim": 999, "iz": np.zeros(5, int), "dz": np.zeros(ndz), "ndz": ndz,
    } | changes  # fmt: skip


@pytest.mark.parametrize("warm", [0, 1])
def test_a_call_adds_only_a_few_vectors(warm):
    given = arguments(50_000, 20, niter=25)
    if warm:
        given |= {"f": classic.m1qn3(**given).f, "imode": [0, 1, 0]}
    tracemalloc.start()
    out = classic.m1qn3(**given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert out.niter == 25
    assert peak < 12 * given["x"].nbytes  # with the simulator's; the pairs take 40


def test_dz_may_be_a_fresh_slice_at_each_call():
    given, work = arguments(reverse=1), np.zeros(100)
    del given["dz"]
    while (out := classic.m1qn3(**given, dz=work[10 : 10 + given["ndz"]])).reverse > 0:
        given["indic"], given["f"] = simul(out.indic, 2, given["x"], 0, given["g"])
    assert (out.omode, out.nsim) == (1, classic.m1qn3(**arguments()).nsim)


@pytest.mark.parametrize("scaling", [0, 1])
@pytest.mark.parametrize("cut", [1, 3, 5, 20, 77])
def test_a_split_run_is_the_whole_bit_for_bit(scaling, cut):
    whole = classic.m1qn3(**(once := arguments(20, imode=[scaling, 0, 0])))
    first = classic.m1qn3(**(twice := arguments(20, imode=[scaling, 0, 0], niter=cut)))
    rest = {"f": first.f, "epsg": 1e-8 / first.epsg, "imode": [scaling, 1, 0], "niter": 999}
    second = classic.m1qn3(**twice | rest)
    assert (first.niter + second.niter, first.nsim + second.nsim - 1) == (whole.niter, whole.nsim)
    np.testing.assert_array_equal(twice["x"], once["x"])


def test_a_line_of_impres_3_describes_the_start_of_its_iteration():
    classic.m1qn3(**arguments(impres=3, niter=2, io=(unit := io.StringIO())))
    assert "iter 1, simul 1: f = 2.42000000e+01, <g,d> = -2.000e+00" in unit.getvalue()


@pytest.mark.parametrize("name", ["dxmin", "df1", "epsg", "niter"])
@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_what_is_not_finite_is_bad_input(name, value):
    assert classic.m1qn3(**arguments(**{name: value})).omode == 2
