"""The progress bar, the plots, and a history's exports."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import modulopt as mo
from modulopt import plots
from tests.problems import R0, log_barrier, rosenbrock, valleys


def history_of(kind=mo.M1QN3, problem=(rosenbrock, R0), **settings):
    history = mo.History()
    return history, kind(listeners=[history], **settings).minimize(*problem)


def percentages(kind, **settings):
    stream = io.StringIO()
    solver = kind(listeners=[mo.ProgressBar(file=stream, mininterval=0)], **settings)
    result = solver.minimize(lambda x: (np.sum(x**4), 4 * x**3), [1.0, 2.0, -3.0])
    assert result.status.name in stream.getvalue().split("\r")[-1]
    return [int(number) for number in re.findall(r"(\d+)%", stream.getvalue())], result


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35, mo.N1CV2])
def test_the_bar_rises_to_the_tolerance(kind):
    shown, _ = percentages(kind, tolerance=1e-6)
    assert shown == sorted(shown)
    assert (shown[0], shown[-1]) == (0, 100)
    assert len(set(shown)) > 5


def test_the_bar_counts_orders_of_magnitude():
    shown, result = percentages(mo.M1QN3, tolerance=1e-10, max_iterations=8)
    assert shown[-1] == int(-10 * np.log10(result.criterion))


def test_without_a_tolerance_the_bar_follows_the_budget():
    shown, _ = percentages(mo.M1QN3, tolerance=0, max_iterations=10)
    assert sorted(set(shown)) == [*range(0, 100, 10), 99]


def test_a_history_exports_every_bit(tmp_path):
    history, result = history_of()
    history.to_csv(tmp_path / "history.csv")
    table = pd.DataFrame(np.genfromtxt(tmp_path / "history.csv", None, delimiter=",", names=True))
    pd.testing.assert_frame_equal(table, pd.DataFrame(history.columns()), check_exact=True)
    assert (table.f.iloc[0], table.f.iloc[-1]) == (rosenbrock(R0)[0], result.f)


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.N1CV2])
def test_a_result_has_a_short_repr(kind):
    text = repr(kind(max_simulations=3).minimize(*valleys(10_000)))
    assert "MAX_SIMULATIONS" in text
    assert len(text) < 200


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
