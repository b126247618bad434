"""The progress bar, and a history's exports."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import modulopt as mo
from tests.listeners.histories import history_of
from tests.problems import R0, rosenbrock, valleys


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
