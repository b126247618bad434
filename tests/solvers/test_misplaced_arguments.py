"""An argument in the wrong place is told where it goes."""

import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mo.GradientBelow(0.05), r"stopping=GradientBelow\(\), tolerance="),
        (lambda: mo.GradientReduction(tolerance=0.05), "from the solver"),
        (lambda: mo.M1QN3(bounds=(0, 1)), r"minimize\(fun, ..., bounds="),
        (lambda: mo.N1CV2(warm_start=None), "belongs to the problem"),
        (lambda: mo.VA35().minimize(rosenbrock, R0, max_simulations=5), r"VA35\(max_simulations="),
        (lambda: mo.N1CV2().start(R0, noise=0.1), r"N1CV2\(noise=...\).start"),
        (lambda: mo.M1QN3().minimize(rosenbrock, R0, args=(1,)), "lambda x"),
        (lambda: mo.M1QN3().minimize(lambda x: ((1.0, {"a": 1}), x), R0), r"\(f, g, extra\)"),
        (lambda: mo.M1QN3().minimize(lambda x: ((1.0, 2.0), x), R0), r"\(f, g, extra\)"),
    ],
)
def test_the_error_names_the_right_place(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_subclass_may_take_what_its_parent_does_not():
    class Bounded(mo.M1QN3):
        def __init__(self, bounds):
            super().__init__()
            self.bounds = bounds

        def minimize(self, fun, x0):
            return super().minimize(fun, x0, bounds=self.bounds)

    assert Bounded(bounds=(-2, 0.5)).minimize(rosenbrock, R0).x == pytest.approx(
        np.array([0.5, 0.25]), abs=1e-4
    )
