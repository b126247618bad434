"""Each row of the table of endings, and the diagnosis that feeds it."""

import math

import pytest

from modulopt import Line, Status, Trial, Verdict
from modulopt.quasi_newton.termination.decision import Action, Facts, decide
from modulopt.quasi_newton.termination.diagnosis import Cause, Diagnosis
from modulopt.running.simulator import is_refusal

NOISE = Facts(cause=Cause.NOISE)


@pytest.mark.parametrize(
    ("facts", "status"),
    [
        ("met stationary diverged", Status.CONVERGED),
        ("stationary diverged", Status.ROUNDING_FLOOR),
        ("diverged", Status.UNBOUNDED),
        ("in_null_space guard_may_decide", Status.CONVERGED),
        ("in_null_space", Status.ROUNDING_FLOOR),
        ("guard_may_decide", None),
    ],
)
def test_rows_1_to_4_at_an_iterate(facts, status):
    assert decide(Facts(**dict.fromkeys(facts.split(), True))) is status


def test_row_5_a_plateau_is_doubted_before_all_else():
    doubted = NOISE._replace(maybe_plateau=True, optimal=True)
    assert decide(doubted) is Action.LEAVE_PLATEAU
    assert decide(doubted._replace(has_pairs=False)) is Action.CLEAR_DOUBT
    assert decide(doubted._replace(may_restart=False)) is Action.CLEAR_DOUBT


def test_row_6_causes_that_no_restart_can_cure():
    assert decide(Facts(cause=Cause.UNBOUNDED, ran_off=True)) is Status.UNBOUNDED
    assert decide(Facts(cause=Cause.UNBOUNDED)) is Action.RESTART
    assert decide(Facts(cause=Cause.WRONG_GRADIENT, optimal=True)) is Status.WRONG_GRADIENT
    assert decide(Facts(cause=Cause.RESOLUTION)) is Status.X_RESOLUTION
    assert decide(Facts(cause=Cause.WRONG_GRADIENT, diverging=True)) is Status.UNBOUNDED


def test_row_7_an_optimal_point_needs_no_restart():
    assert decide(NOISE._replace(optimal=True, guard_may_decide=True)) is Status.CONVERGED
    assert decide(NOISE._replace(optimal=True)) is Action.RESTART


@pytest.mark.parametrize(("acceptable", "patience"), [(False, 2), (True, 1)])
def test_row_8_restarts_go_on_until_they_stall(acceptable, patience):
    outcomes = [decide(NOISE._replace(acceptable=acceptable, stalls=k)) for k in range(3)]
    assert outcomes.count(Action.RESTART) == patience
    assert decide(NOISE._replace(acceptable=acceptable, may_restart=False)) is outcomes[-1]


def test_row_9_a_diverging_run_is_never_acceptable():
    assert decide(NOISE._replace(stalls=2, diverging=True, acceptable=True)) is Status.UNBOUNDED


def test_row_10_an_acceptable_point():
    floor = NOISE._replace(stalls=1, acceptable=True)
    assert decide(floor) is Status.ROUNDING_FLOOR
    assert decide(floor._replace(only_guard_objects=True)) is Status.CONVERGED


@pytest.mark.parametrize(
    ("cause", "status"),
    [
        (Cause.NOISE, Status.LINE_SEARCH_FAILED),
        (Cause.OTHER, Status.LINE_SEARCH_FAILED),
        (Cause.UNBOUNDED, Status.LINE_SEARCH_FAILED),
        (Cause.FAILED_SIMULATION, Status.SIMULATION_FAILED),
        (Cause.NO_DESCENT, Status.NO_DESCENT),
    ],
)
def test_row_11_otherwise_the_cause_is_the_status(cause, status):
    assert decide(Facts(cause=cause, stalls=2)) is status


def diagnosed(phi, slope, first_slope=-1.0, gain=0.0):
    trials = [Trial(t, phi(t), slope(t)) for t in (10.0**-k for k in range(5))]
    return Diagnosis(Line(1.0, first_slope), trials, min(1.0, gain), gain)


def cause(diagnosis):
    return diagnosis.cause(Verdict.TOO_MANY_TRIALS, has_resolution=False)


def test_a_parabola_has_no_noise_and_its_minimiser_is_found():
    parabola = diagnosed(lambda t: 1 - t + 2**20 * t * t, lambda t: 2**21 * t - 1)
    assert parabola.noise_level() == 0
    assert parabola.secant_minimiser() == pytest.approx(2.0**-21)


def test_the_ceiling_of_the_noise_is_earned():
    offset = (lambda t: 1 + 1e-4 - 1e-5 * t, lambda t: -1e-5, -1e-5)
    assert cause(diagnosed(*offset)) is Cause.OTHER
    assert cause(diagnosed(*offset, gain=5)) is Cause.NOISE
    assert diagnosed(*offset, gain=5).noise_level() == pytest.approx(1e-4)


def test_a_gradient_is_wrong_only_where_it_promises_much():
    assert cause(diagnosed(lambda t: 1 + t, lambda t: -1, gain=5)) is Cause.WRONG_GRADIENT
    slight = diagnosed(lambda t: 1 + 1e-5 * t, lambda t: -1e-5, -1e-5, gain=5)
    assert cause(slight) is not Cause.WRONG_GRADIENT


def test_failed_simulations_and_an_endless_fall():
    assert cause(diagnosed(lambda t: math.inf, lambda t: math.nan)) is Cause.FAILED_SIMULATION
    assert cause(diagnosed(lambda t: 1 - t, lambda t: -1)) is Cause.UNBOUNDED


def test_a_steep_wall_is_no_refusal():
    assert is_refusal(1e25, last_f=1, initial_f=5, explained=1)
    assert not is_refusal(1e25, last_f=1, initial_f=5, explained=6e26)
