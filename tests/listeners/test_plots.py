"""The plots draw what a history holds."""

import io

import pytest
from matplotlib.figure import Figure

import modulopt as mo
from modulopt import plots
from tests.listeners.histories import history_of
from tests.problems import R0, log_barrier, rosenbrock


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def test_convergence_has_one_curve_for_each_history(ax):
    runs = {kind.__name__: history_of(kind) for kind in (mo.M1QN3, mo.VA35)}
    plots.convergence({name: history for name, (history, _) in runs.items()}, ax=ax)
    ends = {line.get_label(): tuple(line.get_xydata()[-1]) for line in ax.lines}
    assert ends == {name: (r.simulations, r.criterion) for name, (_, r) in runs.items()}


def test_f_is_drawn_above_its_lowest_value(ax):
    history, result = history_of()
    plots.convergence(history, "f", "iteration", ax)
    assert tuple(ax.lines[0].get_xydata()[0]) == (0, rosenbrock(R0)[0] - result.f)


def test_a_line_search_shows_each_trial(ax):
    history, result = history_of(problem=log_barrier(7), expected_decrease=1e5, max_iterations=1)
    plots.line_search(history, 1, ax)
    marks = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert list(marks["accepted"]) == [history.rows[1].step]
    assert len(marks["simulation failed"]) == sum(event.trial.failed for event in history.trials)
    assert len(ax.texts) == result.simulations - 1


def test_the_taylor_test_of_a_correct_gradient_falls_like_t_squared(ax):
    plots.taylor_test(mo.check_gradient(rosenbrock, R0), ax)
    gaps = ax.lines[0].get_ydata()
    assert gaps[1] / gaps[2] == pytest.approx(100, rel=0.1)


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(ValueError, match="listened to a run"):
        plots.convergence(mo.History())
    with pytest.raises(ValueError, match="y must be one of"):
        plots.convergence(history_of()[0], y="g")
    with pytest.raises(ValueError, match="no line search for iteration 999"):
        plots.line_search(history_of()[0], 999)
