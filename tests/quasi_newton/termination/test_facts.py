"""The facts that feed the table: each predicate, with one case on either side."""

import numpy as np
import pytest

import modulopt as mo
from modulopt.quasi_newton.termination.diagnosis import Cause
from modulopt.quasi_newton.termination.failure import Failure
from modulopt.stopping.guard import Guard
from modulopt.stopping.typical import RelativeLength, Sensitivities
from tests.problems import R0, rosenbrock


def guard(f=1.0, sensitivity=1e-4, step=1e-5, **others):
    """By default, at a minimum of 1 that was reached from 10."""
    usual = {"initial_f": 10.0, "recent_gain": 0.0, "model_error": 0.0, "diverging": False}
    return Guard(
        f=f,
        sensitivity=Sensitivities(*4 * [sensitivity]),
        step=RelativeLength(step, step),
        **usual | others,
    )


def failure(at=None, **others):
    usual = {"cause": Cause.NOISE, "noise": 0.0, "jump": 0.0, "trial_gain": 0.0, "reduction": 1e-5}
    return Failure(guard=at or guard(), **usual | others)


@pytest.mark.parametrize(
    ("holding", "change"),
    [
        ({}, {"sensitivity": 4e-4}),
        ({}, {"step": 2e-4}),
        ({}, {"model_error": 2e-3}),
        ({"step": 2e-4, "tolerance_factor": 3}, {"tolerance_factor": 1}),
        ({"f": 1e-12}, {"f": 1e-10}),
        ({"f": 1e-12}, {"diverging": True}),
        ({"step": 1, "sensitivity": 1e-21}, {"sensitivity": 1e-19}),
        ({"step": 1e3, "tolerance_factor": 2e3}, {"tolerance_factor": 1e3}),
    ],
)
def test_the_guard(holding, change):
    assert guard(**holding).holds
    assert not guard(**holding | change).holds


@pytest.mark.parametrize(
    ("way", "true", "false"),
    [
        ("optimal", failure(), failure(cause=Cause.OTHER)),
        ("optimal", failure(trial_gain=5e-4), failure(trial_gain=2e-3)),
        ("optimal", failure(), failure(guard(diverging=True))),
        ("optimal", failure(), failure(guard(step=2e-4))),
        ("optimal", failure(guard(f=1e-12)), failure(guard(f=1e-12), reduction=0.1)),
        ("nearly_stationary", failure(guard(sensitivity=0.01)), failure(guard(sensitivity=0.03))),
        ("nearly_stationary", failure(guard(step=1)), failure(guard(step=1), reduction=0.1)),
        ("nearly_zero", failure(guard(f=1e-10)), failure(guard(f=1e-8))),
        ("nearly_zero", failure(jump=0.1), failure(jump=0.01)),
        ("nearly_zero", failure(guard(f=-1e-10)), failure(guard(f=-1e-10), reduction=1e3)),
        (
            "within_noise",
            failure(guard(sensitivity=0.5), noise=1e-4),
            failure(guard(sensitivity=0.7), noise=1e-4),
        ),
    ],
)
def test_the_grounds_after_a_failed_search(way, true, false):
    assert getattr(true.grounds(step_is_informed=True), way)
    assert not getattr(false.grounds(step_is_informed=True), way)


def test_a_plateau_and_a_stall():
    assert failure(guard(model_error=0.1)).may_be_plateau()
    assert not failure(guard(model_error=0.1, sensitivity=1)).may_be_plateau()
    assert failure(noise=1e-6).has_stalled(gain=1e-6, simulations=3)
    assert not failure(noise=1e-6).has_stalled(gain=2e-6, simulations=3)


@pytest.mark.parametrize(
    ("solver", "level", "seed"),
    [(mo.M1QN3, 1e-5, 0), (mo.M1QN3, 1e-5, 6), (mo.VA35, 1e-5, 7), (mo.VA35, 1e-6, 12)],
)
def test_a_gradient_step_after_a_restart_does_not_say_how_far_the_minimum_is(solver, level, seed):
    """In a valley it is short wherever it starts. So such a run ends at the floor."""
    assert not failure().grounds(step_is_informed=False).optimal
    rng = np.random.default_rng(seed)

    def fun(x):
        f, g = rosenbrock(x)
        return 1 + f + level * rng.standard_normal(), g

    assert solver().minimize(fun, R0).status is mo.Status.ROUNDING_FLOOR
