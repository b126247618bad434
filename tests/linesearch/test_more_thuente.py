import math

import pytest

import modulopt as mo
from tests.linesearch.searches import HARD, search


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("step", [1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3])
@pytest.mark.parametrize("curvature", [0.001, 0.1, 0.9])
def test_hard_functions(name, step, curvature):
    phi = HARD[name]
    verdict, trials = search(mo.MoreThuente(curvature=curvature), phi, step=step)
    (t, value, slope), (value0, slope0) = trials[-1], phi(0)
    assert verdict is mo.Verdict.ACCEPT
    assert value <= value0 + 1e-4 * t * slope0
    assert abs(slope) <= curvature * abs(slope0)


def kink(t):
    return abs(t - 1 / 3), math.copysign(1, t - 1 / 3)


@pytest.mark.parametrize(
    ("verdict", "phi", "trials", "limits"),
    [
        (mo.Verdict.TOO_MANY_TRIALS, kink, 20, {}),
        (mo.Verdict.BRACKET_COLLAPSED, kink, 200, {"min_step": 1e-9}),
        (mo.Verdict.STEP_TOO_LARGE, lambda t: (-t, -1), 20, {"max_step": 1e3}),
        (mo.Verdict.STEP_TOO_SMALL, lambda t: (t, -1), 20, {"min_step": 1e-3}),
        (mo.Verdict.ROUNDING, lambda t: (-t if t <= 1 else 1e30, -1), 20, {}),
    ],
)
def test_each_failure_is_told_apart(verdict, phi, trials, limits):
    found, made = search(mo.MoreThuente(max_trials=trials), phi, **limits)
    assert found is verdict
    assert len(made) <= trials


@pytest.mark.parametrize("step", [1e-3, 0.9, 1e3, 1e9])
def test_it_backs_off_from_failures(step):
    def barrier(t):
        return (-10 * t - math.log(1 - t), 1 / (1 - t) - 10) if t < 1 else (math.inf, math.nan)

    verdict, trials = search(mo.MoreThuente(curvature=0.01), barrier, step=step)
    assert verdict is mo.Verdict.ACCEPT
    assert trials[-1].step == pytest.approx(0.9, abs=1e-3)
