from types import SimpleNamespace

import numpy as np
import pytest

from modulopt import classic
from tests.problems import R0, Recorded, rosenbrock, valleys
from tests.traces import problem, traces


def drive(fun=rosenbrock, x0=R0, m=5, eps=1e-5, diagonal=None, controls=(), curvature=0.9, n=None):
    """The loop of the manual's example."""
    icntl, cntl, keep, rkeep = np.empty(10, int), np.empty(5), np.empty(20, int), np.empty(40)
    classic.va35i(icntl, cntl, keep, rkeep)
    assert (icntl[:4].tolist(), cntl[0]) == ([-1, 0, 6, 6], 0.9)
    icntl[: len(controls)], cntl[0] = controls, curvature
    x, info, flags = x0.copy(), np.ones(5, int), [0]
    diag, diagco = np.ones_like(x), diagonal is not None
    while flags == [0] or flags[-1] > 0:
        if flags[-1] != 2:
            f, g = fun(x)
        if diagco and flags[-1] != 1:
            diag[:] = diagonal(x)
        f, iflag = classic.va35(
            x.size if n is None else n,
            m,
            x,
            f,
            g,
            diagco,
            diag,
            eps,
            None,
            flags[-1],
            icntl,
            cntl,
            info,
            keep,
            rkeep,
        )
        assert info[0] == min(iflag, 0)
        flags.append(iflag)
    return SimpleNamespace(x=x, f=f, iflag=iflag, reason=info[1], flags=flags[1:])


@pytest.mark.parametrize(("dtype", "eps"), [(np.float64, 1e-5), (np.float32, 1e-3)])
def test_the_example_of_the_manual(dtype, eps, capsys):
    fun, x0 = valleys(100)
    out = drive(fun, x0.astype(dtype), eps=eps)
    assert (out.iflag, f"{out.f:5.2f}") == (0, " 0.00")
    assert not capsys.readouterr().out


@traces("VA35")
def test_the_fortran_traces(trace):
    fun, x0 = problem(trace)
    diagonal = (lambda x: np.linspace(1, 0.01, x.size)) if trace["diagonal"] else None
    recorded, stable = Recorded(fun), trace["stable"]
    out = drive(recorded, x0, trace["m"], trace["eps"], diagonal, curvature=trace["curvature"])
    assert (out.iflag, 2 in out.flags) == (0, trace["diagonal"])
    np.testing.assert_allclose(recorded.values[:stable], trace["values"][:stable], rtol=1e-6)


@pytest.mark.parametrize("sizes", [{"n": 0}, {"m": 0}])
def test_iflag_minus_3(sizes, capsys):
    assert drive(**sizes).iflag == -3
    assert "IFLAG = -3" in capsys.readouterr().out
    drive(**sizes, controls=[-1, 0, 0])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("bad_from", [-5, 0])
def test_iflag_minus_2(bad_from, capsys):
    assert drive(diagonal=lambda x: [1e-3, 1e-3 if x[0] < bad_from else -1]).iflag == -2
    assert "index 1" in capsys.readouterr().out


def cliff(height):
    """It falls with slope 1 up to x = 1, which is the first trial, and then jumps."""
    return lambda x: (-x[0] if x[0] <= 1 else height, -np.ones(1))


@pytest.mark.parametrize(
    ("reason", "settings"),
    [
        (0, {"fun": cliff(0), "curvature": 2}),
        (0, {"fun": lambda x: (np.nan, x.copy())}),
        (2, {"fun": cliff(1.2e16)}),
        (3, {"fun": lambda x: (x[0], np.ones(1))}),
        (4, {"fun": lambda x: (1e30 * (x[0] != 0), np.ones(1))}),
        (5, {"fun": lambda x: (1e-12 * x[0], np.full(1, 1e-12)), "eps": 1e-30}),
        (6, {"fun": cliff(1e30)}),
    ],
)
def test_iflag_minus_1(reason, settings):
    out = drive(x0=np.zeros(1), **settings)
    assert (out.iflag, out.reason) == (-1, reason)


def test_a_small_cntl_is_reset(capsys):
    assert drive(curvature=1e-5).flags == drive(curvature=0.01).flags != drive().flags
    assert capsys.readouterr().out.count("reset to 0.01") == 1


@pytest.mark.parametrize("period", [0, 1, 10])
def test_icntl_1_sets_the_frequency(period, capsys):
    drive(controls=[period])
    lines = capsys.readouterr().out.splitlines()
    last = int(lines[-1].split()[2])
    expected = {1, last, *(range(1, last, period) if period else ())}
    assert [int(line.split()[0]) for line in lines[2:-1]] == sorted(expected)


@pytest.mark.parametrize(("detail", "counts"), [*enumerate([(0, 0), (1, 1), (3, 1), (3, 3)])])
def test_icntl_2_sets_the_detail(detail, counts, capsys):
    drive(controls=[0, detail])
    text = capsys.readouterr().out
    assert (text.count("x = ["), text.count("g = [")) == counts


def test_an_iflag_out_of_turn_is_named():
    icntl, cntl, keep, rkeep = np.empty(10, int), np.empty(5), np.empty(20, int), np.empty(40)
    classic.va35i(icntl, cntl, keep, rkeep)
    x, g, info = R0.copy(), R0.copy(), np.zeros(5, int)
    with pytest.raises(ValueError, match="iflag is 1"):
        classic.va35(2, 3, x, 1.0, g, False, None, 1e-5, None, 1, icntl, cntl, info, keep, rkeep)
