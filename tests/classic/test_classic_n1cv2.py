import numpy as np
import pytest

from benchmarks.nonsmooth_problems import PROBLEMS
from modulopt import classic
from tests.classic.simulators import simul_of

SHOR, X0, OPTIMUM = PROBLEMS["Shor"]


def call(fun=SHOR, **changes):
    x = X0.copy()
    f, g = fun(x)
    given = {
        **{"simul": simul_of(fun), "prosca": classic.euclid, "n": 5, "x": x, "f": f, "g": g},
        **{"dx": 1e-14, "df1": 50, "eps": 1e-6, "zero": 1e-12, "imp": 0, "io": 6},
        **{"iter": 500, "nsim": 1000, "memax": 10, "iz": None, "niz": 10, "dz": None, "ndz": 265},
    }
    return classic.n1cv2(**given | changes), x, g


def test_a_normal_end():
    out, x, g = call()
    assert (out.mode, out.nbun, out.f) == (1, 10, SHOR(x)[0])
    assert 0 < out.iter < out.nsim < 100
    assert out.f == pytest.approx(OPTIMUM, abs=2e-6)
    assert np.linalg.norm(g) < 1e-5 < np.linalg.norm(SHOR(x)[1])


def test_a_prosca_of_the_user():
    def fun(x):
        f, g = SHOR(x)
        return f, g / weights

    weights = np.arange(1.0, 6)
    out, *_ = call(fun, prosca=lambda n, u, v, izs, rzs, dzs: u @ (dzs * v), dzs=weights)
    assert (out.mode, out.f) == (1, pytest.approx(OPTIMUM))


@pytest.mark.parametrize(
    ("mode", "changes"),
    [
        (-7, {"simul": lambda indic, n, x, f, *rest: (-7, f)}),
        *((2, {name: 0}) for name in ["n", "dx", "df1", "eps", "zero", "iter", "nsim", "memax"]),
        (2, {"niz": 9}),
        (2, {"ndz": 185}),
        (1, {"ndz": 186}),
        (4, {"iter": 3}),
        (5, {"nsim": 3}),
        (6, {"dx": 0.01}),
        (7, {"eps": 1e-30, "dx": 1e-30}),
        (9, {"memax": 1}),
    ],
)
def test_modes(mode, changes):
    assert call(**changes)[0].mode == mode


def test_mode_0_returns_the_point_at_which_the_simulator_stopped():
    def simul(indic, n, x, f, g, *zones):
        f, g[:] = SHOR(x)
        return (0 if f < 25 else indic), f

    out, x, _ = call(simul=simul)
    assert (out.mode, out.f) == (0, SHOR(x)[0])
    assert out.f < 25


def test_printing_levels(capsys):
    marks = {"CONVERGED": 1, "bundle reduced": 2, "iter 1,": 3, "CurveTried": 4, "Simulated": 5}
    for imp in range(9):
        call(imp=imp)
        text = capsys.readouterr().out
        assert {m for m in marks if m in text} == {m for m in marks if marks[m] <= imp}


def test_a_negative_imp_calls_the_simulator_instead_of_printing(capsys):
    calls = []

    def simul(indic, *rest):
        calls.append(indic)
        return simul_of(SHOR)(indic, *rest)

    out, *_ = call(simul=simul, imp=-4, iter=10)
    assert (calls.count(1), calls.count(4)) == (3, out.nsim - 1)
    assert not capsys.readouterr().out
