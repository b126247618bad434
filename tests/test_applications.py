"""The benchmark of applications guards what it says, and its tables are its record's."""

import copy

import numpy as np
import pytest

import modulopt as mo
from benchmarks.applications import record
from benchmarks.applications.comparison import OURS, Trace, compare, is_minimum
from benchmarks.applications.jobs import JOBS, Job
from benchmarks.public_duals import _schedule
from tests.problems import R0, rosenbrock


def test_the_tables_are_made_from_a_record_of_every_job():
    assert list(record.read()) == [job.title for job in JOBS]
    for page in record.PAGES:
        assert record.with_table(page, record.read()) == page.read_text("utf-8")


def test_a_false_status_a_miss_and_a_fifth_more_each_fail():
    recorded = record.read()["Tomography with positivity"]
    assert not record.complaints(recorded, recorded)
    for change, words in [
        (lambda score: score.update(false_statuses=1), "false"),
        (lambda score: score["ours"].update(missed=1), "misses"),
        (
            lambda score: score["ours"].update(simulations=1.21 * recorded["ours"]["simulations"]),
            "equal",
        ),
        (lambda score: score.update(to_the_end=1.21 * recorded["to_the_end"]), "to its end"),
    ]:
        change(score := copy.deepcopy(recorded))
        (complaint,) = record.complaints(score, recorded)
        assert words in complaint


@pytest.mark.parametrize(("tolerance", "is_true"), [(0.1, False), (1e-6, True)])
def test_a_success_far_from_the_minimum_is_false(tolerance, is_true):
    trace = Trace()
    result = mo.M1QN3(tolerance=tolerance).minimize(trace.of(rosenbrock), R0)
    found = compare({OURS: trace}, 0.01, result, lambda: is_minimum(rosenbrock, result.x, trace[0]))
    assert (result.success, found.is_true, found.reached[OURS] is not None) == (
        True,
        is_true,
        is_true,
    )


def test_a_job_says_what_it_lacks():
    assert "no_such_package" in Job("", "", ("numpy", "no_such_package")).obstacle()
    assert "MODULOPT_DATA" in Job("", "", data="no such file").obstacle()


@pytest.mark.parametrize("seed", range(10))
def test_a_units_schedule_is_the_best_of_all_that_are_allowed(seed):
    rng = np.random.default_rng(seed)
    losses = rng.normal(size=8)
    up, down = rng.integers(1, 4, 2)
    unit = {"must_run": 0, "time_up_minimum": up, "time_down_minimum": down}
    unit |= {"startup": [{"cost": 0.3}], "unit_on_t0": seed % 2}

    def cost(is_on):
        changes = np.diff(is_on, prepend=seed % 2)
        switches = np.flatnonzero(changes)
        too_short = np.diff(switches) < np.where(changes[switches[:-1]] > 0, up, down)
        return np.inf if too_short.any() else losses @ is_on + 0.3 * (changes > 0).sum()

    least, is_on = _schedule(unit, losses)
    assert least == pytest.approx(cost(is_on.astype(int)))
    assert least == pytest.approx(min(map(cost, map(np.array, np.ndindex(8 * (2,))))))
