"""Each row of the table of endings, and the diagnosis that feeds it."""

import math

import pytest

from modulopt import Line, Status, Trial, Verdict
from modulopt.quasi_newton.merit.feasibility import Shortfall
from modulopt.quasi_newton.termination.decision import Action, Facts, decide
from modulopt.quasi_newton.termination.diagnosis import Cause, Diagnosis
from modulopt.running.simulator import is_refusal

NOISE = Facts(cause=Cause.NOISE)


def outcome(facts, base=NOISE):
    return decide(base._replace(**dict.fromkeys(facts.split(), True)))


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ("met unexplored", Action.PROBE),
        ("stationary unexplored", Action.PROBE),
        ("diverged unexplored", Status.UNBOUNDED),
        ("met stationary diverged", Status.CONVERGED),
        ("vouched guard_may_decide", Status.CONVERGED),
        ("vouched", None),
        ("stationary diverged", Status.ROUNDING_FLOOR),
        ("diverged", Status.UNBOUNDED),
        ("indefinite in_null_space guard_may_decide", Status.NO_DESCENT),
        ("in_null_space guard_may_decide", Status.CONVERGED),
        ("in_null_space", Status.ROUNDING_FLOOR),
        ("guard_may_decide unexplored", None),
    ],
)
def test_rows_1_to_7_at_an_iterate(facts, expected):
    assert outcome(facts, Facts()) is expected


def test_row_0_no_point_above_the_start_is_accepted():
    assert outcome("above_start met unexplored", Facts()) is Status.LINE_SEARCH_FAILED
    assert outcome("above_start stationary", Facts()) is Status.LINE_SEARCH_FAILED
    assert outcome("above_start", Facts()) is None


def test_row_8_a_plateau_is_doubted_before_all_else():
    doubted = NOISE._replace(maybe_plateau=True, optimal=True, guard_may_decide=True)
    assert decide(doubted) is Action.LEAVE_PLATEAU
    assert decide(doubted._replace(has_pairs=False)) is Action.CLEAR_DOUBT
    assert decide(doubted._replace(may_restart=False)) is Action.CLEAR_DOUBT


def test_rows_9_and_11_causes_that_no_restart_can_cure():
    assert outcome("ran_off", Facts(cause=Cause.UNBOUNDED)) is Status.UNBOUNDED
    assert decide(Facts(cause=Cause.UNBOUNDED)) is Action.RESTART
    assert decide(Facts(cause=Cause.RESOLUTION)) is Status.X_RESOLUTION
    wrong = Facts(cause=Cause.WRONG_GRADIENT)
    assert outcome("acceptable slopes_may_lead", wrong) is Status.WRONG_GRADIENT
    assert outcome("diverging", wrong) is Status.UNBOUNDED


def test_row_10_an_optimal_point_needs_no_restart():
    assert outcome("optimal guard_may_decide") is Status.CONVERGED
    assert outcome("optimal guard_may_decide unexplored") is Action.PROBE
    assert outcome("optimal guard_may_decide unsolved") is Action.RESTART
    assert outcome("optimal") is Action.RESTART


def test_row_12_the_slopes_lead_before_a_restart():
    assert outcome("slopes_may_lead acceptable") is Action.FOLLOW_SLOPES
    assert (
        outcome("slopes_may_lead", NOISE._replace(may_restart=False)) is Status.LINE_SEARCH_FAILED
    )


@pytest.mark.parametrize(("acceptable", "patience"), [(False, 2), (True, 1)])
def test_row_13_restarts_go_on_until_they_stall(acceptable, patience):
    outcomes = [decide(NOISE._replace(acceptable=acceptable, stalls=k)) for k in range(3)]
    assert outcomes.count(Action.RESTART) == patience
    assert decide(NOISE._replace(acceptable=acceptable, may_restart=False)) is outcomes[-1]


def test_row_14_a_diverging_run_is_never_acceptable():
    assert decide(NOISE._replace(stalls=2, diverging=True, acceptable=True)) is Status.UNBOUNDED


def test_row_15_an_acceptable_point():
    floor = NOISE._replace(stalls=1, acceptable=True)
    assert decide(floor) is Status.ROUNDING_FLOOR
    assert outcome("only_guard_objects", floor) is Status.CONVERGED
    assert outcome("only_guard_objects unsolved", floor) is Status.ROUNDING_FLOOR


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
def test_row_16_otherwise_the_cause_is_the_status(cause, status):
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


def test_a_gradient_is_wrong_where_the_disagreement_is_in_proportion_with_the_step():
    wrong = diagnosed(lambda t: 1 + t, lambda t: -1, gain=5)
    assert (cause(wrong), wrong.promises_little()) == (Cause.WRONG_GRADIENT, False)
    assert wrong.slope_error() == pytest.approx(2)
    slight = diagnosed(lambda t: 1 + 1e-5 * t, lambda t: -1e-5, -1e-5, gain=5)
    assert (cause(slight), slight.promises_little()) == (Cause.WRONG_GRADIENT, True)
    assert not slight._replace(x_rounding=1e-6).slope_error()
    kink = diagnosed(lambda t: 1 + t, lambda t: 1)
    assert (kink.slope_error(), kink.shows_kink(), wrong.shows_kink()) == (0, True, False)


def test_failed_simulations_and_an_endless_fall():
    assert cause(diagnosed(lambda t: math.inf, lambda t: math.nan)) is Cause.FAILED_SIMULATION
    assert cause(diagnosed(lambda t: 1 - t, lambda t: -1)) is Cause.UNBOUNDED


def test_a_steep_wall_is_no_refusal():
    assert is_refusal(1e25, last_f=1, initial_f=5, explained=1)
    assert not is_refusal(1e25, last_f=1, initial_f=5, explained=6e26)


@pytest.mark.parametrize(
    ("cause", "facts", "rows", "expected"),
    [
        (None, "indefinite", "", Status.NO_DESCENT),
        (None, "met stationary vouched in_null_space guard_may_decide", "stays", None),
        (None, "diverged", "", Status.UNBOUNDED),
        (None, "diverged met", "far", None),
        (Cause.NOISE, "optimal guard_may_decide", "", Status.ROUNDING_FLOOR),
        (Cause.NOISE, "optimal guard_may_decide acceptable", "far", Action.RESTART),
        (Cause.WRONG_GRADIENT, "", "far stays", Status.WRONG_GRADIENT),
        (Cause.NOISE, "acceptable", "far stays", Status.INFEASIBLE),
        (None, "", "far stays", Status.INFEASIBLE),
        (None, "", "far stays seen_feasible", Status.LINE_SEARCH_FAILED),
    ],
)
def test_a_violated_row(cause, facts, rows, expected):
    shortfall = Shortfall(violated=True, **dict.fromkeys(rows.split(), True))
    assert outcome(facts, Facts(cause=cause, shortfall=shortfall)) is expected
