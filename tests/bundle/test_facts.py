"""The facts that feed N1CV2's table, each with one case on either side."""

import numpy as np
import pytest

import modulopt as mo
from benchmarks.unit_problems import MAKERS
from modulopt.bundle.termination.accuracy import UNMEASURED, Sensitivities, fallen_entries


def kinked(x):
    return 1 + abs(x - 1).sum(), np.sign(x - 1)


def method_after(simulations, fun, x0, solver=None, **options):
    run = (solver or mo.N1CV2()).start(x0, **options)
    for _ in range(simulations):
        run.tell(*fun(run.ask()))
    return run._method


@pytest.mark.parametrize(
    ("f", "gain", "sensitivity", "stuck", "largest_gap"),
    [
        (2.0, 10.0, (1, 1, 1), False, 2e-7),  # of |f|
        (1e6, 10.0, (1, 1, 1), False, 1e-6),  # of its variation, beside a constant
        (1e-12, 10.0, (1, 1, 1), False, 1e-9),  # f is zero
        (1e-12, 10.0, (1e-12, 1, 1e-12), False, 3e-7),  # x is zero too
        (2.0, 10.0, (1, 1, 1), True, 1e-5),
    ],
)
def test_the_scales_of_the_default_tolerance(f, gain, sensitivity, stuck, largest_gap):
    centre = UNMEASURED._replace(f=f, gain=gain, sensitivity=Sensitivities(*sensitivity), rise=3.0)
    centre = centre.with_relative_scales(1e-6, stuck)
    assert centre.criterion(0.9 * largest_gap) <= 1e-6 < centre.criterion(1.1 * largest_gap)


def test_an_entry_counts_however_small_its_unit_unless_it_is_rounding():
    space = mo.N1CV2().start(np.zeros(2))._method.space
    assert not fallen_entries(space, np.array([0, 1e-8]), np.array([1, 1e-8]), True)
    assert fallen_entries(space, np.array([0, 1e-16]), np.array([1, 1e-16]), True)


def test_an_entry_that_the_norm_has_not_seen_must_fall_further():
    space = mo.N1CV2().start(np.zeros(2))._method.space
    assert fallen_entries(space, np.array([1e-5, 1e-10]), np.array([1, 1e-5]), False)
    assert not fallen_entries(space, np.array([1e-12, 1e-10]), np.array([1, 1e-5]), False)


def test_a_collapsed_step_far_from_the_minimum_is_not_within_the_noise():
    method = method_after(1, kinked, np.array([-3.0, 5.0]))
    method._centre = method._centre._replace(distance=1.0)
    method._step.choose(1e-18)
    method._solve()
    assert method._state.pending.predicted < 1e-12
    assert not method._termination._facts(method._centre).within_noise


def test_no_certificate_counts_before_f_has_been_seen_to_curve():
    run = mo.N1CV2().start(np.array([-3.0, 5.0]))
    assert run.minimize(kinked).success
    method = run._method
    assert method._measures.is_certified(method._centre)
    method._state.trail.curved = False
    assert not method._measures.is_certified(method._centre)


def test_the_gap_counts_what_lies_between_a_shut_bound_and_the_true_one():
    def fails_on_its_bound(x):
        return (1 + x[0], np.ones(1)) if x[0] > 0 else (np.inf, None)

    method = method_after(4, fails_on_its_bound, np.ones(1), bounds=(0, None))
    x = method.progress.x[0]
    assert method._state.pending.wall_error == pytest.approx(x / 10, rel=0.2)
    method._centre = method._centre._replace(distance=0.0)
    assert method._measures.gap(method._centre) >= method._state.pending.whole_error > 0.5 * x


def test_a_change_of_metric_does_not_send_the_step_far_beyond_x():
    lengths = []
    for seed in range(6):
        problem = MAKERS["duals of inequalities"](seed, 6)
        run = mo.N1CV2(model=mo.Disaggregated()).start(problem.x0, bounds=problem.bounds)
        method = run._method
        while not run.done:
            before = method._model.learnt
            run.tell(*problem.terms(run.ask()))
            x = method._model.in_learnt_units(method.progress.x, step=True)
            if method._model.learnt is not before and x.any() and not run.done:
                longest = max(np.linalg.norm(x), method._centre.distance)
                lengths.append(method._state.pending.length / longest)
    assert 5 < max(lengths) < 30  # the step is not linear in τ, so it can miss the limit of 10
