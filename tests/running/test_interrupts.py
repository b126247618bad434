"""Ctrl-C loses nothing."""

import os
import signal

import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, Recorded, curved, rosenbrock
from tests.runs import each_solver


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@each_solver
def test_ctrl_c_in_the_simulator_carries_the_best_result(solver):
    recorded = Recorded(curved(solver))

    def fun(x):
        if len(recorded.points) == 7:
            raise KeyboardInterrupt
        return recorded(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        solver().minimize(fun, R0)
    result = caught.value.result
    assert (result.status, result.f) == (mo.Status.STOPPED, min(recorded.values))
    assert caught.value.run.minimize(recorded).f == solver().minimize(recorded, R0).f


@pytest.mark.parametrize("by_signal", [False, True])
@pytest.mark.parametrize("bounds", [None, (-2, 2)])
@pytest.mark.parametrize("call", range(20, 60, 3))
def test_ctrl_c_in_an_update(by_signal, bounds, call):
    calls = iter(range(10**6))

    class Interrupted(mo.InnerProduct):
        def prosca(self, u, v):
            if next(calls) == call:
                if not by_signal:
                    raise KeyboardInterrupt
                os.kill(os.getpid(), signal.SIGINT)
            return u @ v

        def diagonal(self):
            return 1.0

    solver = mo.VA35(inner_product=Interrupted())
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.minimize(rosenbrock, R0, bounds=bounds)
    result = caught.value.result
    assert result.f == rosenbrock(result.x)[0] < rosenbrock(R0)[0]
    np.testing.assert_array_equal(result.g, rosenbrock(result.x)[1])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if by_signal:  # which waited for the update to end
        assert caught.value.run.minimize(rosenbrock).success
