"""A prosca that sums over ranks, which are threads here, so that a call out of step is caught."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from modulopt import classic
from modulopt.parallel.by_product import ByProduct

N = 20
K = np.arange(N)
UNEVEN = [slice(0, 3), slice(3, 3), slice(3, 4), slice(4, N)]
METRICS = {
    "weighted": np.diag(1.5**K),
    "coupled": 2.5 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1),
}


def together(slices, job):
    """Each job gets its slice, and a function that adds arrays over the threads."""
    barrier, shares = threading.Barrier(len(slices), timeout=20), {}

    def on_rank(rank):
        def add(share):
            shares[rank] = share
            barrier.wait()
            total = sum(shares[other] for other in range(len(slices)))
            barrier.wait()
            return total

        return job(slices[rank], add)

    with ThreadPoolExecutor(len(slices)) as pool:
        return list(pool.map(on_rank, range(len(slices))))


def solve(own, add, metric, scalar, norm, *, basis=True, fail=False, split=99, **changes):
    factor = np.linalg.cholesky(metric).T if basis else np.eye(N)
    n, calls, log = K[own].size, [], io.StringIO()

    def whole(v):
        share = np.zeros(N)
        share[own] = v
        return add(share)

    def simul(indic, n, x, f, g, *zones):
        e = whole(x) - np.sin(K)
        calls.append(1.3**K @ (e**2 + e**4) / 2)
        g[:] = np.linalg.solve(metric, 1.3**K * (e + 2 * e**3))[own]
        return -1 if fail and len(calls) == 3 and own.stop == N else indic, calls[-1]

    geometry = (
        lambda n, u, v, *zones: add(u @ (metric @ whole(v))[own]),
        lambda n, u, v, *zones: np.copyto(v, (factor @ whole(u))[own]),
        lambda n, u, v, *zones: np.copyto(v, np.linalg.solve(factor, whole(u))[own]),
    )
    x, g = np.zeros(n), np.zeros(n)
    f = simul(4, n, x, 0, g)[1]
    ndz = (4 - scalar) * n + (5 + own.start % 2) * (2 * n + 1)
    given = {"dxmin": 1e-12, "df1": f, "epsg": 1e-4, "normtype": norm, "impres": 5, "io": log}
    given |= {"nsim": 200, "iz": np.zeros(5, int), "dz": np.zeros(ndz), "ndz": ndz}
    given |= changes if own.stop == N else {}
    out = classic.m1qn3(simul, *geometry, n, x, f, g, imode=[scalar, 0, 0], niter=split, **given)
    if out.omode == 4:
        out = classic.m1qn3(
            simul, *geometry, n, x, out.f, g, imode=[scalar, 1, 0], niter=99, **given
        )
    assert out.omode == 2 or out.f in calls
    return out.omode, len(calls), log.getvalue()


def on_slices(*arguments, slices=UNEVEN, **options):
    return together(slices, lambda own, add: solve(own, add, *arguments, **options))


def assert_as_on_one_rank(*arguments, **options):
    ((omode, simulations, _),) = on_slices(*arguments, slices=[slice(0, N)], **options)
    assert {end[:2] for end in on_slices(*arguments, **options)} == {(omode, simulations)}
    return omode


@pytest.mark.parametrize(
    ("metric", "scalar", "norm", "options"),
    [
        ("weighted", 0, "sup", {"fail": True}),
        ("weighted", 1, "two", {"basis": False}),
        ("coupled", 0, "dfn", {"split": 4}),
    ],
)
def test_as_many_simulations_as_on_one_rank(metric, scalar, norm, options):
    assert assert_as_on_one_rank(METRICS[metric], scalar, norm, **options) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"basis": False}, "Mend ctonb and ctcab"),
        ({"epsg": 1e-3}, "all need the same epsg"),
        ({"dxmin": -1.0}, "dxmin must be|wrong on another rank"),
    ],
)
def test_what_cannot_work_ends_on_all_ranks_and_says_why(options, words):
    for omode, _, log in on_slices(METRICS["weighted"], 0, "two", **options):
        assert (omode, any(word in log for word in words.split("|"))) == (2, True)


def test_whole_vectors_whose_prosca_only_shares_out_its_work():
    def job(own, add):
        def simul(indic, n, x, f, g, *zones):
            g[:] = 1.3**K * (x - 1)
            return indic, g @ (x - 1) / 2

        x, g = np.zeros(N), np.zeros(N)
        f = simul(4, N, x, 0, g)[1]
        geometry = lambda n, u, v, *zones: add(u[own] @ v[own]), classic.ctonbe, classic.ctcabe
        tests, zones = (1e-12, f, 1e-5, "two", 0, 6), (np.zeros(5, int), np.zeros(15 * N), 15 * N)
        out = classic.m1qn3(simul, *geometry, N, x, f, g, *tests, [0, 0, 0], 99, 99, *zones)
        return out.omode, out.nsim

    assert {*together([slice(0, 9), slice(9, N)], job)} == {*together([slice(0, N)], job)}


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_sums_and_maxima_through_a_product(kind):
    values = np.array([[3.0, 7, -np.inf], [-1, 7, -2.5], [1e9, 7, -4], [0.1, 6, -3], [5, 7, -9]])
    if kind is np.float32:
        values[0, 2] = -99

    def job(own, add):
        weight = 1e-3 * 9.0**own.start
        ranks = ByProduct.found(lambda u, v: float(add(kind(weight * u @ v))), 1 + own.start)
        mine = values[own.start].tolist()
        return ranks.rank, ranks.size, ranks.reduce(mine[:2], mine)

    ranks, sizes, answers = zip(*together([slice(k, k + 1) for k in range(5)], job), strict=True)
    assert (sorted(ranks), set(sizes)) == ([0, 1, 2, 3, 4], {5})
    expected = [*values.sum(0)[:2], *values.max(0)]
    np.testing.assert_allclose(answers, [expected] * 5, rtol=10 * np.finfo(kind).eps)


def test_a_process_on_its_own_is_told_by_three_products():
    calls = []
    assert ByProduct.found(lambda u, v: calls.append(1) or float(u @ v), 9) is None
    assert len(calls) == 3
