import attrs
import numpy as np
import pytest

import modulopt as mo
from benchmarks.large_problems import laplacian, valleys
from tests.problems import spread_quadratic

FUN, X0 = spread_quadratic(60)


@pytest.mark.parametrize(("n", "pairs"), [(2, 100), (10**4, 100), (2**18, 32), (10**8, 10)])
def test_the_rule(n, pairs):
    assert mo.M1QN3().memory.suited(mo.Space(mo.Euclidean(), (n,))).size == pairs


@pytest.mark.parametrize(("settings", "pairs"), [({}, 30), ({"memory": mo.CoreMemory()}, 10)])
def test_only_the_default_grows(settings, pairs):
    result = mo.VA35(max_iterations=30, **settings).minimize(FUN, X0)
    assert result.inverse_hessian.pairs == pairs


@pytest.mark.parametrize("size", [1, 3, 7, 20])
def test_a_warm_start_keeps_the_newest_pairs_that_fit(size):
    seen = []
    solver = mo.VA35(memory=mo.CoreMemory(7), listeners=[mo.on(mo.Iterated, seen.append)])
    result = attrs.evolve(solver, max_iterations=17).minimize(FUN, X0)
    steps, changes = (np.diff([getattr(e, k) for e in seen], axis=0)[-min(size, 7) :] for k in "xg")
    dense = np.eye(60) * (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(steps, changes, strict=True):
        turn = np.eye(60) - np.outer(s, y) / (s @ y)
        dense = turn @ dense @ turn.T + np.outer(s, s) / (s @ y)
    run = mo.VA35(memory=mo.CoreMemory(size)).start(X0, warm_start=result.inverse_hessian)
    run.tell(*FUN(X0))
    np.testing.assert_allclose(run.ask(), X0 - dense @ FUN(X0)[1], atol=1e-8)
    assert run.minimize(FUN).success


@pytest.mark.parametrize("by_default", [True, False])
def test_ten_pairs_and_the_default_resume_each_other(by_default, tmp_path):
    saver, resumer = (mo.M1QN3(), mo.M1QN3(memory=mo.CoreMemory(10)))[:: 1 if by_default else -1]
    run = saver.start(X0)
    for _ in range(16):
        run.tell(*FUN(run.ask()))
    run.save(tmp_path / "save")
    resumed = resumer.resume(tmp_path / "save").minimize(FUN)
    assert resumed.success
    assert resumed.inverse_hessian.pairs == 10
    assert by_default or (resumed.x == run.minimize(FUN).x).all()


def test_stale_pairs_are_dropped_and_a_save_knows_which(tmp_path):
    fun, x0 = valleys(4000)
    run = mo.M1QN3().start(x0)
    for _ in range(40):
        run.tell(*fun(run.ask()))
    run.save(tmp_path / "save")
    result, resumed = run.minimize(fun), mo.M1QN3().resume(tmp_path / "save").minimize(fun)
    assert result.success
    assert result.inverse_hessian.pairs < result.iterations / 2
    assert (resumed.x == result.x).all()


def test_it_stops_growing_on_a_spectrum_with_no_gaps():
    result = mo.M1QN3(max_iterations=60).minimize(*laplacian(4000))
    asked = mo.M1QN3(max_iterations=60, memory=mo.CoreMemory(100)).minimize(*laplacian(4000))
    assert (result.inverse_hessian.pairs, asked.inverse_hessian.pairs) == (16, 60)
    assert result.f == pytest.approx(asked.f, rel=1e-3)
