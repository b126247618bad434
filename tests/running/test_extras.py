"""A simulator's third value, and what a pickled result holds."""

import copy
import csv
import pickle
import weakref

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock, spread_quadratic

each_solver = pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35, mo.N1CV2])


def kinked(x):
    f, g = abs(x - 1) @ [1, 5] + x @ x, np.sign(x - 1) * [1, 5] + 2 * x
    return f, g, {"x": x, "terms": {"size": x @ x}, "f": f}


@each_solver
def test_each_result_and_event_has_the_extra_of_its_x_even_after_a_resume(kind, tmp_path):
    events = []
    for budget in range(1, 40):
        solver = kind(max_simulations=budget, listeners=[events.append])
        run = solver.start(R0)
        result = run.minimize(kinked)
        run.save(tmp_path / "save")
        for found in result, solver.resume(tmp_path / "save").result:
            assert found.extra["x"].tolist() == found.x.tolist()
    with_x = [event for event in events if hasattr(event, "x")]
    assert with_x
    assert all((event.extra["x"] == event.x).all() for event in with_x)


@each_solver
def test_at_most_two_are_alive_and_a_save_leaves_out_what_is_not_data(kind, tmp_path):
    class ModelState:
        pass

    alive, run = weakref.WeakSet(), kind(max_simulations=60).start(R0)
    while not run.done:
        alive.add(state := ModelState())
        run.tell(*kinked(run.ask())[:2], state)
        del state
        assert len(alive) <= 2
    run.save(tmp_path / "save")
    assert run.result.extra in alive
    assert kind(max_simulations=1).resume(tmp_path / "save").result.extra is None


def test_a_history_records_the_scalars_through_wrappers(tmp_path):
    fun = mo.with_fixed(mo.with_gradient(kinked, mo.Euclidean()), [0])
    result = mo.M1QN3(listeners=[history := mo.History()], max_iterations=2).minimize(fun, R0)
    history.to_csv(tmp_path / "history.csv")
    last = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))[-1]
    assert float(last["terms.size"]) == result.x @ result.x
    assert last["extra.f"] == last["f"]
    assert "x" not in last
    assert mo.check_gradient(kinked, [3, 4])


@pytest.mark.parametrize("memory", [None, mo.Float32Memory(mo.CoreMemory(50))])
def test_a_pickled_result_holds_only_the_pairs_that_were_made(memory):
    fun, x0 = spread_quadratic(10_000)
    solver = mo.M1QN3(max_iterations=3, **({"memory": memory} if memory else {}))
    result = solver.minimize(fun, x0)
    data = pickle.dumps(result)
    assert len(data) < (2 * 3 + 4) * x0.nbytes
    matrix = pickle.loads(data).inverse_hessian
    assert (matrix @ x0 == result.inverse_hessian @ x0).all()
    assert solver.minimize(fun, result.x, warm_start=matrix).f < result.f


def test_a_copy_of_a_run_goes_on_like_it():
    run = mo.M1QN3().start(R0)
    for _ in range(6):
        run.tell(*rosenbrock(run.ask()))
    assert copy.deepcopy(run).minimize(rosenbrock).f == run.minimize(rosenbrock).f


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mo.M1QN3(memory=10), r"CoreMemory\(10\)"),
        (lambda: attrs.evolve(mo.M1QN3(), listeners=mo.History()), r"listeners=\[…\]"),
        (lambda: mo.M1QN3().minimize(np.sum, R0), "g is missing.*scipy.optimize.minimize"),
    ],
)
def test_messages_give_the_cure(call, words):
    with pytest.raises(TypeError, match=words):
        call()
