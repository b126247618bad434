"""No trial moves a variable by more than `max_step`."""

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import spread_quadratic, trial_points
from tests.runs import each_solver, solved


@each_solver
@pytest.mark.parametrize("bounds", [None, (-1.5, 0.7)])
@pytest.mark.parametrize("weight", [1, 1e-4])
def test_max_step_caps_every_trial(solver, bounds, weight):
    (fun, x0), metric = spread_quadratic(6), mo.DiagonalMetric(np.full(6, weight))
    events = []
    capped = solver(max_step=0.05, inner_product=metric, listeners=[events.append])
    fun = mo.with_gradient(fun, metric)
    result, recorded = solved(capped, fun, x0, bounds=bounds)
    iterate = recorded.points[0]
    for event in events:
        if isinstance(event, mo.Simulated):
            assert abs(event.x - iterate).max() <= 0.05
        elif isinstance(event, mo.Iterated):
            iterate = event.x
    assert result.success
    assert result.simulations < 500
    free = attrs.evolve(capped, max_step=None)
    np.testing.assert_allclose(result.x, free.minimize(fun, x0, bounds=bounds).x, atol=2e-3)
    assert abs(np.diff(trial_points(free, fun, x0, bounds=bounds), axis=0)).max() > 0.2
