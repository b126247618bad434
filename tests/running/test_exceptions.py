"""An exception that leaves minimize loses nothing."""

import pickle

import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock
from tests.runs import each_solver


def raising(error, at):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == at:
            raise error
        return np.sum(np.cosh(x - 3)), np.sinh(x - 3), lambda: "an extra that cannot be pickled"

    return fun


@each_solver
def test_it_carries_the_best_point_and_a_run_that_goes_on(solver):
    fun = raising(RuntimeError("too fast"), at=5)
    with pytest.raises(RuntimeError, match="SimulationFailed") as caught:
        solver().minimize(fun, R0)
    best = caught.value.result
    assert (best.simulations, best.f) == (4, fun(best.x)[0])
    assert caught.value.run.minimize(fun).x.tolist() == solver().minimize(fun, R0).x.tolist()


def test_it_can_still_leave_a_process():
    def listener(event):
        raise OSError(28, "no space left")

    for fun in rosenbrock, raising(None, at=0):
        with pytest.raises(OSError, match="no space") as caught:
            mo.M1QN3(listeners=[mo.on(mo.Iterated, listener)]).minimize(fun, R0)
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (copy.errno, copy.result.f, hasattr(copy, "run")) == (
            28,
            caught.value.result.f,
            False,
        )


def test_an_exception_keeps_attributes_of_its_own_but_not_those_of_an_inner_run():
    error = RuntimeError()
    error.result = "the model's"
    with pytest.raises(RuntimeError) as caught:
        mo.M1QN3().minimize(raising(error, at=3), R0)
    assert caught.value.result == "the model's"
    with pytest.raises(KeyError) as caught:
        mo.M1QN3().minimize(lambda x: mo.M1QN3().minimize(raising(KeyError(), at=3), [0]), R0)
    assert caught.value.result.x.shape == (2,)


def test_the_gradient_check_says_that_it_made_the_point():
    with pytest.raises(RuntimeError, match="bounds and scale"):
        mo.check_gradient(raising(RuntimeError(), at=2), R0)
