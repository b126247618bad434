"""N1CV2 under linear constraints and feasibility cuts, against minima from HiGHS."""

import numpy as np
import pytest
from scipy import sparse

import modulopt as mo
from benchmarks.polyhedral_problems import game, server_location, two_stage
from tests.bundle.sums import MODELS


@MODELS
@pytest.mark.parametrize(
    "problem", [game(7, 20, 30), server_location(7, 3, 10, 8), two_stage(7, 4, 3, 3)]
)
def test_games_zero_sums_and_incomplete_recourse(problem, model):
    result = problem.solve(mo.N1CV2(model=model, max_simulations=100))
    assert (result.success, result.f) == (True, pytest.approx(problem.minimum, rel=1e-6))


@pytest.mark.slow
def test_many_sparse_rows():
    """Each pair is ordered, and sits at its mean where the target is not."""
    target = np.random.default_rng(0).normal(size=160)
    order = sparse.kron(sparse.eye_array(80), np.array([[1, -1]]))
    result = mo.N1CV2(relative_gap=1e-4).minimize(
        lambda x: ((x - target) @ (x - target), 2 * (x - target)),
        np.zeros(160),
        constraints=mo.LinearConstraint(order, upper=0),
    )
    least = np.sum(np.maximum(order @ target, 0) ** 2) / 2
    assert (result.success, result.f) == (True, pytest.approx(least, rel=1e-4))


def walled(u):
    if u.sum() > 4 + 1e-9:
        raise mo.SimulationFailed("a ray", cut=([1, 1], 4))
    return -2 * min(u[0], 3) - u[1], np.array([-2.0 * (u[0] < 3), -1])


@pytest.mark.parametrize("x0", [[0.0, 0], [9.0, 9]])
def test_a_wall_that_a_cut_declares_across_saves(x0, tmp_path):
    whole = mo.N1CV2().minimize(walled, x0)
    assert (whole.success, whole.f) == (True, pytest.approx(-7))
    assert (whole.simulations < 15, whole.multipliers) == (True, [])
    run = mo.N1CV2().start(x0)
    while not run.done:
        try:
            run.tell(*walled(run.ask()))
        except mo.SimulationFailed as failure:
            run.fail(cut=failure.cut)
        run.save(tmp_path / "run")
        run = mo.N1CV2().resume(tmp_path / "run")
    assert (run.result.f, run.result.simulations) == (whole.f, whole.simulations)


def test_cuts_that_leave_nothing():
    result = mo.N1CV2().minimize(walled, [9.0, 9], bounds=(3, None))
    assert (result.status, result.simulations) == (mo.Status.INFEASIBLE, 1)


def test_a_limit_holds_while_x0_is_moved():
    result = mo.N1CV2(max_simulations=1).minimize(walled, [9.0, 9])
    assert (result.status, result.simulations) == (mo.Status.MAX_SIMULATIONS, 1)


def test_a_cut_that_explains_nothing_is_a_plain_failure_and_a_malformed_one_loses_nothing():
    run = mo.N1CV2().start([0.0, 0])
    run.ask()
    with pytest.raises(ValueError, match="a of the cut has shape"):
        run.fail(cut=([1, 1, 1], 4))
    run.fail(cut=([1, 1], 4))
    assert run.result.status is mo.Status.BAD_START


def test_the_smooth_solvers_pass_a_cut_over():
    assert mo.M1QN3().minimize(walled, [9.0, 9]).status is mo.Status.BAD_START
