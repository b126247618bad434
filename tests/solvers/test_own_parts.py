"""A user's own part cannot make a run untrue, and its faults are named."""

import gc
import json

import numpy as np
import pytest

import modulopt as mo
from tests.parts import Nonmonotone
from tests.problems import R0, rosenbrock

pytestmark = pytest.mark.usefixtures("in_scratch")


class Accepting(mo.LineSearch):
    def judge(self, line, state, trial):
        return mo.Verdict.ACCEPT


class Kept(mo.Memory):
    def store(self, storage, slot, s, y):
        storage[slot] = s, y

    def fetch(self, storage, slot):
        return storage[slot]


@pytest.mark.parametrize("bounds", [None, (-2, 2)])
def test_a_nonmonotone_search_gives_the_best_point_and_resumes_bit_for_bit(bounds):
    values, rises = [], 0

    def fun(x):
        values.append(rosenbrock(x)[0])
        return *rosenbrock(x), len(values) - 1

    solver = mo.M1QN3(line_search=Nonmonotone())
    run = solver.start(R0, bounds=bounds)
    while not run.done:
        run.tell(*fun(run.ask()))
        run.save("save")
        twin = solver.resume("save")
        if not run.done:
            assert twin.ask().tolist() == run.ask().tolist()
            run = solver.resume("save")
        twin.stop()
        best = twin.result
        assert best.f == min(values) == rosenbrock(best.x)[0] == values[best.extra]
        rises += run._progress.f > best.f
    assert rises
    assert run.result.x.tolist() == solver.minimize(rosenbrock, R0, bounds=bounds).x.tolist()
    assert run.result.success


def test_a_line_has_the_earlier_values_and_is_still_five_numbers():
    lines, values = [], [rosenbrock(np.array(R0))[0]]
    listeners = [
        mo.on(mo.StepTried, lambda event: lines.append((event.iteration, event.line))),
        mo.on(mo.Iterated, lambda event: values.append(event.f)),
    ]
    mo.M1QN3(listeners=listeners).minimize(rosenbrock, R0)
    for k, line in lines:
        assert (len(line), [*line._replace(step=2).past_f, line.value]) == (5, values[: k + 1])


def test_no_result_is_above_the_start():
    result = mo.M1QN3(line_search=Accepting(), expected_decrease=10, max_simulations=2).minimize(
        lambda x: (x @ x, 2 * x), [1.0]
    )
    assert (result.f, result.x.tolist()) == (1, [1])
    result = mo.M1QN3(line_search=Accepting(), expected_decrease=1e3).minimize(
        lambda x: (min(x @ x, 4), 2 * x * (x @ x < 4)), [1.0]
    )
    assert (result.status, result.f) == (mo.Status.LINE_SEARCH_FAILED, 1)
    assert "raised f" in result.message


class Fixed(mo.Preconditioner):
    def __init__(self, setting):
        self.setting, self.calls = setting, 0

    def apply(self, state, space, v):
        self.calls += 1
        return v


class Marked(Kept):
    def __init__(self, setting):
        self.setting = setting


@pytest.mark.parametrize(
    ("first", "second"),
    [(0.1, 10), ("a", "b"), (np.ones(2), np.zeros(2)), ([1, 2], [1, 3]), (np.float32(1), np.nan)],
)
@pytest.mark.parametrize(("role", "kind"), [("preconditioner", Fixed), ("memory", Marked)])
def test_plain_attributes_are_compared_on_a_resume(first, second, role, kind):
    solver = mo.M1QN3(**{role: kind(second)}, max_iterations=3, listeners=[mo.Checkpoint("save")])
    solver.minimize(rosenbrock, R0)
    assert solver.resume("save").iterations == 3
    with pytest.raises(ValueError, match=f"{role}'s setting is"):
        mo.M1QN3(**{role: kind(first)}).resume("save")


def test_a_path_is_no_setting():
    mo.M1QN3(memory=Marked("node7/pairs")).start(R0).save("save")
    assert not mo.M1QN3(memory=Marked("node9/pairs")).resume("save").done


class Dot(mo.InnerProduct):
    def prosca(self, u, v):
        return u @ v

    def derivative(self, gradient):
        return gradient


class Same(mo.Basis):
    def ctonb(self, x):
        return x

    def ctcab(self, y):
        return y


@pytest.mark.parametrize("value", [None, np.ones(1) * [[1], [2], [3]], "text"])
@pytest.mark.parametrize(
    ("solver", "role", "parent", "method"),
    [
        (mo.M1QN3, "preconditioner", mo.Preconditioner, "apply"),
        (mo.M1QN3, "memory", Kept, "fetch"),
        (mo.M1QN3, "line_search", mo.Mlis3, "judge"),
        (mo.M1QN3, "line_search", mo.Mlis3, "first_step"),
        (mo.M1QN3, "inner_product", Dot, "prosca"),
        (mo.M1QN3, "inner_product", Dot, "products"),
        (mo.M1QN3, "inner_product", Dot, "derivative"),
        (mo.M1QN3, "basis", Same, "ctonb"),
        (mo.M1QN3, "basis", Same, "ctcab"),
        (mo.N1CV2, "preconditioner", mo.ProximalMetric, "apply"),
        (mo.N1CV2, "line_search", mo.CurveSearch, "judge"),
    ],
)
def test_what_a_method_returns_is_checked_by_its_name(solver, role, parent, method, value):
    part = type("Own", (parent,), {method: lambda *arguments: value})()
    with pytest.raises((TypeError, ValueError), match=f"Own.{method}"):
        solver(**{role: part}).minimize(rosenbrock, R0)


def test_a_short_vector_is_not_broadcast():
    short = type("Own", (Kept,), {"fetch": lambda *arguments: (np.ones(1), np.ones(1))})()
    cut = type("Own", (mo.Preconditioner,), {"apply": lambda self, state, space, v: v[:1]})()
    for solver in mo.M1QN3(memory=short), mo.M1QN3(preconditioner=cut):
        with pytest.raises(ValueError, match=r"Own.* 2 real numbers, but returned one of shape"):
            solver.minimize(rosenbrock, R0)


@pytest.mark.parametrize("bounds", [None, (-2, 2)])
@pytest.mark.parametrize("method", ["store", "fetch"])
@pytest.mark.parametrize("call", [3, 4, 9])
def test_the_best_point_outlives_a_memory_that_raises(method, call, bounds):
    calls = iter(range(call))

    def failing(*arguments):
        if next(calls, None) is None:
            raise OSError("the disk is gone")
        return getattr(Kept, method)(*arguments)

    run = mo.M1QN3(memory=type("Own", (Kept,), {method: failing})()).start(R0, bounds=bounds)
    with pytest.raises(OSError, match="gone"):
        run.minimize(rosenbrock)
    best = run.result
    assert best.f < rosenbrock(np.array(R0))[0]
    assert (best.f, best.g.tolist()) == (rosenbrock(best.x)[0], rosenbrock(best.x)[1].tolist())
    run.stop()
    assert (run.done, run.result.status) == (True, mo.Status.STOPPED)


@pytest.mark.parametrize("wrap", [lambda memory: memory, mo.Float32Memory])
def test_a_storage_is_released_with_the_last_result(wrap):
    released = []
    memory = type("Own", (Kept,), {"release": lambda self, storage: released.append(storage)})()
    result = mo.M1QN3(memory=wrap(memory)).minimize(rosenbrock, R0)
    gc.collect()
    assert not released
    del result
    gc.collect()
    assert [len(storage) for storage in released] == [10]


def test_a_listeners_events_need_no_tuple():
    heard = []
    own = {"__call__": lambda self, event: heard.append(type(event))}
    listener = type("Own", (mo.Listener,), own | {"events": mo.Iterated})()
    mo.M1QN3(max_iterations=2, listeners=[listener]).minimize(rosenbrock, R0)
    assert heard == [mo.Iterated] * 2
    listener.events = "Iterated"
    with pytest.raises(TypeError, match=r"Own\.events must be types of event"):
        mo.M1QN3(listeners=[listener]).start(R0)


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.N1CV2])
def test_every_event_is_a_line_of_strict_json(kind):
    lines = []

    def fun(x):
        return (np.inf, None) if len(lines) in (2, 3) else (*rosenbrock(x), {"Jb": np.float32(1)})

    solver = kind(
        listeners=[lambda event: lines.append(json.dumps(event.as_dict(), allow_nan=False))]
    )
    result = solver.minimize(fun, R0)
    first, *middle, last = map(json.loads, lines)
    assert (first["event"], first["simulations"], first["extra.Jb"]) == ("Started", 1, 1)
    assert (last["status"], last["f"]) == (result.status.name, result.f)
    assert any("trial.step" in event for event in middle)
    assert not any(isinstance(v, list | dict) for event in middle for v in event.values())


def test_a_part_may_take_products_with_sparse_rows():
    rows = pytest.importorskip("scipy.sparse").csr_array([[1.0, 0], [2, 3], [0, 0]])
    assert mo.Space(mo.Euclidean(), (2,)).products(rows, np.ones(2)).tolist() == [1, 5, 0]
