"""Tests that combine, remember and explain; and the limit on time."""

import re
import time

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, Recorded, random_convex, rosenbrock, spread_quadratic

each_solver = pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])
DEFAULT = mo.Guarded(mo.GradientReduction())


@attrs.frozen
class Below(mo.StoppingTest):
    level: float

    def met(self, iterate):
        return iterate.f < self.level


def raised(x):
    f, g = rosenbrock(x)
    return f + 1, g


def iterations(solver, test, **settings):
    result = solver(stopping=test, **settings).minimize(raised, R0)
    return result.iterations if result.success else None


@each_solver
def test_either_is_the_earlier_and_both_the_later(solver):
    early, late = (iterations(solver, test) for test in (Below(1.5), DEFAULT))
    assert early < late
    assert iterations(solver, Below(1.5) | DEFAULT) == early
    assert iterations(solver, DEFAULT & Below(1.5)) == late
    assert iterations(solver, (Below(0) | DEFAULT) & (Below(1.5) | Below(0))) == late
    assert iterations(solver, DEFAULT & Below(0)) is None
    assert iterations(solver, mo.Guarded(mo.GradientReduction() & Below(0))) is None


def test_each_member_has_its_own_criterion():
    tests = mo.GradientReduction(), mo.GradientBelow(), mo.GradientOverX()
    alone = [iterations(mo.M1QN3, test, tolerance=1e-2) for test in tests]
    assert iterations(mo.M1QN3, tests[1] | tests[2] | tests[0], tolerance=1e-2) == min(alone)
    assert iterations(mo.M1QN3, tests[0] & tests[1], tolerance=1e-2) >= alone[1] > alone[0]


@each_solver
def test_the_guard_stands_in_for_its_own_member_alone(solver):
    def at_floor(test):
        return solver(stopping=test).minimize(
            lambda x: (1 + (x * x - 2) ** 2, 4 * x * (x * x - 2)), 2**0.5
        )

    assert at_floor(DEFAULT | Below(0)).success
    assert at_floor(DEFAULT & Below(2)).success
    unmet = at_floor(DEFAULT & Below(0))
    assert (unmet.status, "Below is not met" in unmet.message) == (mo.Status.ROUNDING_FLOOR, True)


def test_combinations_are_values():
    assert DEFAULT | mo.Stalled() == DEFAULT | mo.Stalled() != DEFAULT & mo.Stalled()
    assert repr(Below(1) | Below(2)) == "(Below(level=1) | Below(level=2))"
    with pytest.raises(TypeError, match="unsupported operand"):
        DEFAULT | 3
    with pytest.raises(ValueError, match="tolerance"):
        mo.M1QN3(stopping=mo.Stalled() | DEFAULT, tolerance=2)


@each_solver
@pytest.mark.parametrize(("decrease", "window"), [(1e-3, 5), (0.1, 1), (0.9, 150)])
def test_stalled_ends_at_the_first_such_iterate_even_across_saves(
    solver, decrease, window, tmp_path
):
    quadratic, x0 = spread_quadratic(300)

    def fun(x):
        return quadratic(x)[0] + 50, quadratic(x)[1]

    parts = {"stopping": mo.Stalled(decrease, window), "preconditioner": mo.ScalarPreconditioner()}
    history, parts["memory"] = mo.History(), mo.CoreMemory(2)
    result = solver(**parts, listeners=[history]).minimize(fun, x0)
    f = np.array([row.f for row in history.rows])
    stalled = f[:-window] - f[window:] <= decrease * f[window:]
    assert (result.success, stalled[-1], stalled[:-1].any()) == (True, True, False)
    assert f"in {window} iterations" in result.message
    run = solver(**parts).start(x0)
    while not run.done:
        run.tell(*fun(run.ask()))
        if run.simulations % 7 == 0:
            run.save(tmp_path / "s")
            run = solver(**parts).resume(tmp_path / "s")
    assert (run.result.f, run.simulations) == (result.f, result.simulations)


@each_solver
@pytest.mark.parametrize("wrap", [lambda t: t, lambda t: DEFAULT | t])
@pytest.mark.parametrize("bounds", [None, (-2, 2)])
def test_each_iterate_is_seen_once_and_stays_true(solver, wrap, bounds):
    kept, events = [], []

    class Keeper(mo.StoppingTest):
        def met(self, iterate):
            kept.append(iterate)
            return len(kept) > 1 and kept[-2].f - iterate.f < 1e-9

    watched = solver(stopping=wrap(Keeper()), listeners=[mo.on(mo.Iterated, events.append)])
    assert watched.minimize(rosenbrock, R0, bounds=bounds).f < 1e-8
    assert [it.iterations for it in kept] == list(range(len(events) + 1))
    for it, event in zip(kept[1:], events, strict=True):
        assert (it.f, it.x.tolist(), it.g.tolist()) == (event.f, event.x.tolist(), event.g.tolist())
        assert it.past_f == tuple(earlier.f for earlier in kept[: it.iterations])
    assert not kept[3].is_settled(True)


def numbers(text):
    return [float(word) for word in re.findall(r"(?:is|within|above) (\d[\d.e+-]*\d|\d)", text)]


def test_a_success_gives_its_test_its_value_and_its_limit():
    result = mo.M1QN3().minimize(raised, R0)
    assert "|g| / |g(x0)|" in result.message
    value, limit, gradient, _, step, step_limit = numbers(result.message)
    assert (value, limit) == (pytest.approx(result.criterion, rel=1e-2), 1e-6)
    assert gradient == pytest.approx(abs(result.g) @ np.maximum(result.x, abs(R0)), rel=1e-2)
    assert step <= step_limit


def test_a_limit_says_which_part_was_not_met():
    guard = mo.M1QN3(max_iterations=30).minimize(rosenbrock, [-100, 100]).message
    assert re.search(r"is 30\..*within 1e-06.*guard is not met.*relative gradient.*above", guard)
    both = (
        mo.M1QN3(stopping=DEFAULT & Below(99), max_simulations=5).minimize(rosenbrock, R0).message
    )
    assert ("above 1e-06" in both, "Below" in both) == (True, False)


def test_a_success_by_the_guard_alone_says_so():
    result = mo.M1QN3().minimize(lambda x: (1 + (x * x - 2) ** 2, 4 * x * (x * x - 2)), 2**0.5)
    assert re.search(r"No further decrease.*relative gradient is .*within 0\.001", result.message)


def test_a_restart_is_an_event_with_its_cause():
    def fun(x):
        return (x[0] + 4 / x[0], 1 - 4 / x**2) if x[0] > 0 else (np.nan, None)

    events = []
    assert mo.VA35(listeners=[mo.on(mo.Restarted, events.append)]).minimize(fun, [1e4]).success
    assert (events[0].cause, events[0].pairs) == ("the simulator failed", 0)


@pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35, mo.N1CV2])
def test_batch_jobs_never_overrun_and_make_one_run(solver, monkeypatch, tmp_path):
    clock, (quadratic, x0) = [0.0], spread_quadratic(4)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow(x):
        clock[0] += 1000 if len(fun.points) % 3 == 1 else 700
        return quadratic(x)

    job, fun = solver(max_seconds=3350, listeners=[mo.Checkpoint(tmp_path / "s")]), Recorded(slow)
    result, jobs = job.minimize(fun, x0), 1
    assert (result.simulations, clock[0]) == (3, 2400)
    while result.status is mo.Status.MAX_SECONDS:
        assert "max_seconds is 3350" in result.message
        clock[0], jobs = 0.0, jobs + 1
        result = job.resume(tmp_path / "s").minimize(fun)
        assert clock[0] <= 3350
    whole = solver().minimize(quadratic, x0)
    assert (result.f, result.simulations, jobs > 2) == (whole.f, whole.simulations, True)


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35])
@pytest.mark.parametrize("seed", range(4))
def test_a_test_that_cannot_be_met_is_not_blamed_on_precision(kind, seed):
    class Discrepancy(mo.StoppingTest):
        def met(self, iterate):
            return iterate.f < 0.5

    fun, x0 = random_convex(np.random.default_rng(seed), 8)
    result = kind(stopping=Discrepancy()).minimize(lambda x: (fun(x)[0] + 1, fun(x)[1]), x0)
    assert not result.success
    assert result.message.startswith("x is a minimum of f, but the stopping test is not met")
