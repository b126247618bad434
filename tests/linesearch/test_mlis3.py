import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import modulopt as mo
from modulopt.linesearch.interpolation import cubic_step
from tests.linesearch.searches import HARD, search


@given(
    st.floats(-3, 3),
    st.floats(0.1, 3),
    st.sampled_from([-1, 1]),
    st.floats(-3, 3),
    st.floats(-3, 3),
    st.sampled_from([1e-200, 1, 1e200]),
)
def test_the_cubic_step_is_the_minimiser_of_a_cubic(minimiser, gap, side, a, b, scale):
    assume(abs(a - b) > 0.1)
    slope = side * scale * np.polynomial.Polynomial.fromroots([minimiser, minimiser - side * gap])
    trials = [mo.Trial(t, float(slope.integ()(t)), float(slope(t))) for t in (a, b)]
    assert cubic_step(*trials) == pytest.approx(minimiser, abs=1e-6)


def test_a_cubic_without_a_minimiser_gives_a_safeguarded_step():
    def falling(t):
        return -(t**3) - t, -3 * t * t - 1

    assert cubic_step(mo.Trial(0, *falling(0)), mo.Trial(1, *falling(1))) is None
    verdict, trials = search(mo.Mlis3(), falling)
    assert [trial.step for trial in trials[:3]] == [1, 10, 100]
    assert (verdict, trials[-1].step) == (mo.Verdict.STEP_TOO_LARGE, 1e20)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("step", [1e-3, 1e-1, 1e1, 1e3])
@pytest.mark.parametrize("curvature", [0.01, 0.9])
def test_hard_functions(name, step, curvature):
    phi = HARD[name]
    verdict, trials = search(mo.Mlis3(curvature=curvature), phi, step=step)
    (t, value, slope), (value0, slope0) = trials[-1], phi(0)
    assert verdict is mo.Verdict.ACCEPT
    assert value <= value0 + 1e-4 * t * slope0
    assert slope > curvature * slope0


def test_a_failure_divides_the_step_by_ten_and_stays_out_of_the_interpolation():
    _, trials = search(mo.Mlis3(), lambda t: (-t, -1) if t < 0.05 else (math.inf, math.nan))
    assert [trial.step for trial in trials[:4]] == pytest.approx([1, 0.1, 0.01, 0.019])


def test_a_jump_collapses_the_bracket():
    verdict, trials = search(mo.Mlis3(), lambda t: (-t if t < 1 / 3 else 1, -1), min_step=1e-8)
    assert verdict is mo.Verdict.BRACKET_COLLAPSED
    assert trials[-1].step == pytest.approx(1 / 3, abs=1e-7)


def test_a_kink_is_stepped_over():
    verdict, trials = search(mo.Mlis3(), lambda t: (abs(t - 1 / 3), math.copysign(1, t - 1 / 3)))
    assert verdict is mo.Verdict.ACCEPT
    assert 1 / 3 <= trials[-1].step < 2 / 3


def test_the_first_step_is_raised_until_it_can_be_judged():
    assert mo.Mlis3().first_step(mo.Line(1.0, -1.0, min_step=5)) == 5
    step = mo.Mlis3().first_step(mo.Line(1.0, -1e-20))
    assert 1 - 1e-20 * step < 1
    assert step < 1e6
