import io
import logging
from itertools import pairwise

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, Recorded, log_barrier, rosenbrock, trial_points


def heard(fun=rosenbrock, x0=R0, **settings):
    events = []
    result = mo.M1QN3(listeners=[events.append], **settings).minimize(fun, x0)
    return result, events


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_order_and_counts():
    result, events = heard()
    assert [type(event) for event in events[:4]] == [
        mo.Started,
        mo.Simulated,
        mo.Simulated,
        mo.StepTried,
    ]
    assert [type(event) for event in events[-3:]] == [mo.Updated, mo.Iterated, mo.Finished]
    assert (
        len(only(mo.Simulated, events)) == len(only(mo.StepTried, events)) + 1 == result.simulations
    )
    assert len(only(mo.Updated, events)) == len(only(mo.Iterated, events)) == result.iterations
    assert (events[0].size, events[0].f) == (2, rosenbrock(R0)[0])
    assert events[-1].result.f == result.f


def test_simulation_events_stay_true_and_show_failures():
    fun, x0 = log_barrier(5)
    recorded = Recorded(fun)
    simulated = only(mo.Simulated, heard(recorded, x0)[1])
    np.testing.assert_array_equal([event.x for event in simulated], recorded.points)
    assert [event.f for event in simulated] == recorded.values
    assert None in recorded.values


def test_iterations_and_updates_describe_the_step():
    _, events = heard(
        max_iterations=15, preconditioner=mo.DiagonalPreconditioner(), line_search=mo.Mlis3()
    )
    steps = zip(
        pairwise(only(mo.Iterated, events)), pairwise(only(mo.Updated, events)), strict=True
    )
    for (old, new), (earlier, update) in steps:
        s, y, length = new.x - old.x, new.g - old.g, np.linalg.norm
        assert new.slope * new.step == pytest.approx(old.g @ s)
        assert np.cos(np.radians(new.angle)) == pytest.approx(
            -old.g @ s / length(old.g) / length(s)
        )
        assert new.criterion == pytest.approx(length(new.g) / events[0].gradient_norm)
        assert update.scaling == pytest.approx(y @ s / (y @ y))
        assert update.fit == pytest.approx(y @ s / (y @ (earlier.diagonal * y)))


def test_events_cannot_be_changed():
    result, events = heard()
    for event in [*events, events[-1].result]:
        with pytest.raises(attrs.exceptions.FrozenInstanceError):
            event.simulations = 0
        arrays = [v for v in attrs.astuple(event, recurse=False) if isinstance(v, np.ndarray)]
        assert not any(array.flags.writeable for array in arrays)
    result.x[:] = 0
    assert events[-1].result.x == pytest.approx([1, 1], abs=1e-3)


def test_listening_does_not_change_the_run():
    np.testing.assert_array_equal(
        trial_points(mo.M1QN3(listeners=[id]), rosenbrock, R0),
        trial_points(mo.M1QN3(), rosenbrock, R0),
    )


def test_only_the_events_heard_are_built_and_nothing_is_printed(monkeypatch, capsys):
    for kind in mo.Started, mo.Simulated, mo.StepTried, mo.Updated, mo.Iterated:
        monkeypatch.setattr(kind, "__init__", None)
    ends = []
    mo.M1QN3().minimize(rosenbrock, R0)
    mo.M1QN3(listeners=[mo.on([mo.Finished], ends.append)]).minimize(rosenbrock, R0)
    assert len(ends) == 1
    assert capsys.readouterr() == ("", "")


def test_a_listener_stops_the_run_at_its_iterate():
    def halt(event):
        if event.iteration == 4:
            raise mo.StopOptimization

    history = mo.History()
    result = mo.M1QN3(listeners=[mo.on(mo.Iterated, halt), history]).minimize(rosenbrock, R0)
    assert (result.status, history.status) == (mo.Status.STOPPED, mo.Status.STOPPED)
    assert (result.iterations, result.simulations, result.f) == history.rows[-1][1:4]


def test_a_listener_that_raises_loses_nothing():
    def faulty(event):
        if event.iteration == 4:
            raise KeyError("oops")

    run = mo.M1QN3(listeners=[mo.on(mo.Iterated, faulty)]).start(R0)
    with pytest.raises(KeyError, match="oops"):
        run.minimize(rosenbrock)
    assert run.minimize(rosenbrock).f == mo.M1QN3().minimize(rosenbrock, R0).f


def test_subscribing_to_what_is_not_an_event_is_refused():
    with pytest.raises(TypeError, match="types of event"):
        mo.on(print, mo.Iterated)


def test_the_table():
    stream = io.StringIO()
    result = mo.M1QN3(listeners=[mo.IterationTable(stream, every=10)]).minimize(rosenbrock, R0)
    _, *rows, outcome, message = stream.getvalue().splitlines()
    assert [int(row.split()[0]) for row in rows] == list(range(0, result.iterations + 1, 10))
    assert float(rows[0].split()[2]) == pytest.approx(24.2)
    assert outcome.startswith("CONVERGED")
    assert message == result.message


@pytest.mark.parametrize(
    ("level", "kinds"), [(logging.WARNING, 1), (logging.INFO, 3), (logging.DEBUG, 6)]
)
def test_logging(caplog, level, kinds):
    with caplog.at_level(level, "modulopt"):
        mo.M1QN3(max_iterations=3, listeners=[mo.LoggingListener()]).minimize(rosenbrock, R0)
    assert len({type(record.event) for record in caplog.records}) == kinds
    assert caplog.records[-1].levelno == logging.WARNING
    assert "Raise max_iterations" in caplog.records[-1].message


def test_a_history_numbers_its_runs():
    history = mo.History()
    for _ in range(2):
        mo.M1QN3(max_iterations=2, listeners=[history]).minimize(rosenbrock, R0)
    assert history.columns()["run"].tolist() == [0, 0, 0, 1, 1, 1]
    assert history.columns()["iteration"].tolist() == [0, 1, 2, 0, 1, 2]
