"""Primal recovery while a run goes on, from the solutions that are still held."""

import numpy as np
import pytest

import modulopt as mo
from tests.bundle.sums import DUALS, oracle

DUAL = DUALS["assignment"]


class Recovery(mo.Listener):
    events = (mo.CutsWeighed,)

    def __init__(self):
        self.solutions = {}
        self.calls = 0
        self.most = 0

    def components(self, x):
        values, rows = DUAL.components(x)
        self.solutions[self.calls] = rows
        self.calls += 1
        return values, rows

    def __call__(self, event):
        for k in event.dropped:
            self.solutions.pop(k, None)
        assert sorted(self.solutions) == event.held.tolist()
        self.most = max(self.most, len(self.solutions))
        rows = np.array([self.solutions[k] for k in event.held])
        weights = np.broadcast_to(event.weights, rows.shape[1::-1])
        np.testing.assert_allclose(weights.sum(axis=1), 1)
        self.residual = np.einsum("ks,skn->n", weights, rows)


@pytest.mark.parametrize(
    "parts", [{"bundle_size": 30}, {"bundle_size": 6}, {"model": mo.Disaggregated()}]
)
def test_what_is_held_gives_the_aggregate_across_saves_and_a_warm_start(parts, tmp_path):
    recovery = Recovery()
    solver = mo.N1CV2(**parts, max_simulations=150, listeners=[recovery])
    fun = oracle(recovery.components, solver.model)
    pool = None
    for x0 in DUAL.x0, DUAL.x0 + 50:
        run = solver.start(x0, warm_start=pool)
        while not run.done:
            run.tell(*fun(run.ask()))
            if run.simulations % 7 == 0:
                run.save(tmp_path / "run")
                run = solver.resume(tmp_path / "run")
        np.testing.assert_allclose(recovery.residual, run.result.aggregate, atol=1e-9)
        pool = run.result.cut_pool
    assert recovery.most < recovery.calls
    assert recovery.most <= 31 or parts.get("bundle_size") != 30


def test_a_failed_simulation_is_dropped_at_once():
    events = []
    run = mo.N1CV2(listeners=[mo.on(mo.CutsWeighed, events.append)]).start([1.0])
    run.tell(abs(run.ask()[0]), [1])
    run.ask()
    run.fail()
    assert [(e.held.tolist(), e.dropped.tolist()) for e in events] == [([0], []), ([0], [1])]
