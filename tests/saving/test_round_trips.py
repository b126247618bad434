"""Whatever is saved resumes, and whatever cannot be is refused before the first simulation."""

import copy
import datetime
import enum
import errno
import os
import pickle
import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import modulopt as mo
from modulopt.layouts.trees import DEEPEST, leaves_of
from modulopt.saving import processes
from tests.problems import R0, rosenbrock

pytestmark = [pytest.mark.usefixtures("in_scratch"), pytest.mark.once]

Word = enum.StrEnum("Word", "salt")
Level = enum.IntEnum("Level", "top")
Plain = enum.Enum("Plain", "one")
GOOD_KEYS = ["é.\udc80", np.str_("np"), Word.salt, Level.top, np.int64(7), 2.5, None, ("a", 2)]
BAD_KEYS = [datetime.date(2020, 1, 1), b"raw", Plain.one, frozenset(), ("a", b"b"), np.nan]
LOOP = {}
LOOP["again"] = LOOP["and again"] = LOOP
KEPT = [1j, np.complex64(2j), np.array([1j]), {np.str_("a"): [1, (np.True_, None)]}, "text"]
DROPPED = [np.timedelta64(1, "s"), LOOP, 10**5000, {b"k": 1}, threading.Lock(), np.array(["a"])]
DAYS = pd.date_range("2020", periods=2)
GOOD_LABELS = [
    DAYS,
    DAYS.tz_localize("UTC"),
    DAYS.tz_localize("Europe/Paris"),
    DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    DAYS - DAYS[0],
    pd.CategoricalIndex(["b", "a"], ["a", "b", "c"], ordered=True),
    pd.Index(["p", "q"]),
    np.array([b"p", b"q"]),
    xr.date_range("2000", periods=2, calendar="360_day", use_cftime=True),
]
BAD_LABELS = [DAYS.to_period(), pd.interval_range(0, 2)]


def mapped(function, x):
    return {k: mapped(function, v) for k, v in x.items()} if type(x) is dict else function(x)


def drawn(good, bad):
    """An item, and whether it is of the first list."""
    choices = [(item, True) for item in 3 * good] + [(item, False) for item in bad]
    return st.integers(0, len(choices) - 1).map(choices.__getitem__)


@given(
    st.lists(drawn(GOOD_KEYS, BAD_KEYS), min_size=1, max_size=2),
    st.none() | drawn(GOOD_LABELS, BAD_LABELS),
    st.sampled_from([0, 1, 100, DEEPEST - 2, DEEPEST, 400]),
    st.integers(0, len(KEPT + DROPPED) - 1),
    st.sampled_from([mo.M1QN3, mo.N1CV2]),
)
def test_any_keys_labels_depth_and_extra(keys, labels, depth, choice, kind):
    leaf = np.zeros(2) if labels is None else xr.DataArray([0.0, 0], {"t": labels[0]}, "t")
    x0 = {key: leaf for key, _ in keys}
    for _ in range(depth):
        x0 = {"level": x0}
    extra, calls = (KEPT + DROPPED)[choice], []

    def fun(x):
        calls.append(x)
        g = mapped(lambda v: v - (leaf + 1), x)
        return sum(float((v**2).sum()) for _, v in leaves_of(g)) / 2, g, extra

    solver = kind(max_simulations=1, listeners=[mo.Checkpoint("save"), mo.History()])
    if not (all(good for _, good in [*keys, labels or (0, True)]) and depth < DEEPEST):
        with pytest.raises((TypeError, ValueError), match="x0"):
            solver.minimize(fun, x0)
        assert not calls
        return
    pickle.loads(pickle.dumps(solver.minimize(fun, x0)))
    again = solver.resume("save").result.extra
    np.testing.assert_equal(again, extra if choice < len(KEPT) else None)
    result = kind().resume("save").minimize(fun)
    assert result.f < 1e-6
    x = result.x
    for _ in range(depth):
        x = x["level"]
    assert list(x) == list(dict.fromkeys(key for key, _ in keys))
    if labels is not None:
        back, first = (field.indexes["t"] for field in (x[keys[0][0]], leaf))
        assert (back.tolist(), back.dtype) == (first.tolist(), first.dtype)


def test_a_state_that_cannot_be_saved_is_refused_at_the_start():
    class Remembering(mo.Mlis3):
        def start(self, line):
            return set()

    with pytest.raises(TypeError, match="cannot save a set"):
        mo.M1QN3(line_search=Remembering(), listeners=[mo.Checkpoint("save")]).start(R0)


def test_a_checkpoints_path_is_fixed_and_its_folder_made_at_the_start():
    home = Path.cwd()
    Path("case").mkdir()

    def wandering(x):
        os.chdir(home / "case")
        return rosenbrock(x)

    result = mo.M1QN3(listeners=[mo.Checkpoint("new/save", seconds=600)]).minimize(wandering, R0)
    assert mo.M1QN3().resume(home / "new/save").result.f == result.f
    Path("file").touch()
    for path in "file/save", home:
        with pytest.raises(OSError, match="cannot write"):
            mo.M1QN3(listeners=[mo.Checkpoint(path)]).start(R0)


def test_a_read_only_file_system_is_blamed_on_the_file_itself(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system", "hidden")

    monkeypatch.setattr("modulopt.saving.atomic.open", refuse, raising=False)
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(OSError, match=r"cannot write \S*/save: Read-only"):
        mo.M1QN3().start(R0).save("save")


@pytest.mark.parametrize("memory", [mo.CoreMemory(3), mo.DiskMemory(3)])
def test_two_writers_of_one_save(memory):
    solver = mo.M1QN3(memory=memory, max_iterations=12)

    def write(_):
        run = solver.start(R0)
        while not run.done:
            run.tell(*rosenbrock(run.ask()))
            run.save("save")
        return run.result.f

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(write, range(2))) == {solver.resume("save").result.f}


def test_only_the_leftovers_of_the_dead_and_the_old_are_removed():
    machine = processes.own_mark().partition("-")[0]
    marks = {"alive": processes.own_mark(), "dead": f"{machine}-999999999", "away": "00000000-5"}
    files = {name: Path(f".save.{mark}.{12 * 'a'}.tmp") for name, mark in marks.items()}
    files["old"] = Path(f".save.00000000-6.{12 * 'a'}.tmp")
    for file in files.values():
        file.touch()
    os.utime(files["old"], (0, 0))
    mo.M1QN3().start(R0).save("save")
    assert [name for name, file in files.items() if file.exists()] == ["alive", "away"]


def test_a_save_keeps_its_mode_and_outwaits_a_reader(monkeypatch):
    (run := mo.M1QN3().start(R0)).save("save")
    Path("save").chmod(0o660)
    replace, refusals = os.replace, [PermissionError(errno.EACCES, "Access is denied")] * 2

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    run.tell(*rosenbrock(run.ask()))
    run.save("save")
    assert (mo.M1QN3().resume("save").simulations, Path("save").stat().st_mode % 512) == (1, 0o660)


class Locked(mo.Euclidean):
    def __init__(self):
        self.lock = threading.Lock()


@pytest.mark.parametrize(
    "solver",
    [
        mo.M1QN3(memory=mo.DiskMemory(3)),
        mo.M1QN3(preconditioner=mo.OperatorPreconditioner(lambda v: v)),
        mo.N1CV2(inner_product=Locked()),
    ],
)
def test_a_result_can_always_be_pickled(solver):
    local = namedtuple("local", "a")

    def fun(x):
        return abs(x.a - 1) ** 2, local(2 * (x.a - 1)), threading.Lock()

    result = solver.minimize(fun, local(3.0))
    back = pickle.loads(pickle.dumps(result))
    assert (type(back), back.status, back.extra) == (type(result), result.status, None)
    assert dict(leaves_of(back.x)) == {"a": result.x.a}
    assert copy.copy(result).extra is result.extra


def test_a_copy_and_a_clever_pickler_keep_the_pairs():
    cloudpickle = pytest.importorskip("cloudpickle")
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(lambda v: v))
    result = solver.minimize(rosenbrock, R0)
    for twin in copy.deepcopy(result), pickle.loads(cloudpickle.dumps(result)):
        np.testing.assert_array_equal(twin.inverse_hessian @ R0, result.inverse_hessian @ R0)
