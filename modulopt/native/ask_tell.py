"""The functions of modulopt.h. Their pointers are only numbers, so a stale one is an error."""

import ctypes
import math
import os
from itertools import accumulate, count, takewhile
from typing import Any, TypeVar

import numpy as np

import modulopt as mo
from modulopt._arrays import Vector
from modulopt.native import view
from modulopt.native.host import ADDRESS, INTEGER, Array, Callback, HostFunction
from modulopt.native.problem import Begun, Problem, Ranks

T = TypeVar("T")
_PROBLEMS: dict[int, Problem] = {}
_RUNS: dict[int, Begun] = {}
_NUMBERS = count(1)
_ARRAYS = "x", "f", "g", "lower", "upper", "weights", "values", "rows"


class _Call(ctypes.Structure):
    """The Call of library/ask_tell.c."""

    _fields_ = (
        ("handle", ADDRESS),
        ("words", ctypes.c_char_p),
        ("path", ctypes.c_char_p),
        ("count", INTEGER),
        ("rank", INTEGER),
        *((name, Array) for name in _ARRAYS),
        ("callbacks", 2 * Callback),
    )

    def text(self) -> str:
        return os.fsdecode(self.words or b"")

    def file(self) -> str:
        if not self.path:
            raise ValueError("path is null or empty")
        return os.fsdecode(self.path)

    def held(self, among: dict[int, T], name: str) -> T:
        if self.handle not in among:
            raise ValueError(f"{name} is null, or has been freed")
        return among[self.handle]

    def hand_back(self, made: T, among: dict[int, T]) -> None:
        self.handle = next(_NUMBERS)
        among[self.handle] = made


def answer(name: str, address: int, as_host: int, interrupted: bool) -> tuple[int, str]:
    """The value that modulopt_`name` returns, and any message."""
    call = _Call.from_address(address)
    match name:
        case "problem_new":
            call.hand_back(Problem(call.text(), call.count), _PROBLEMS)
        case "problem_free":
            _PROBLEMS.pop(call.handle, None)
        case "free":
            _RUNS.pop(call.handle, None)
        case "start" | "start_problem":
            problem = _whole(call) if name == "start" else call.held(_PROBLEMS, "problem")
            call.hand_back(problem.start(lambda: call.x.seen("x0", problem.n)), _RUNS)
        case "resume" | "resume_problem":
            problem = _whole(call) if name == "resume" else call.held(_PROBLEMS, "problem")
            call.hand_back(problem.resume(call.file), _RUNS)
        case _ if name.startswith(("set_", "add_")):
            _amend(name, call, call.held(_PROBLEMS, "problem"), as_host)
        case "ask":
            return _ask(call, call.held(_RUNS, "run"), interrupted), ""
        case "tell" | "fail" | "stop" | "save":
            _drive(name, call, call.held(_RUNS, "run"))
        case _:
            return _look(name, call, call.held(_RUNS, "run"))
    return 0, ""


def _whole(call: _Call) -> Problem:
    """The problem of modulopt_start and modulopt_resume."""
    if call.count < 1:
        raise ValueError(f"n must be at least 1, but is {call.count}")
    problem = Problem(call.text(), call.count)
    for name in "set_bounds", "set_weights":
        _change(name, call, problem, [])
    return problem


def _amend(name: str, call: _Call, problem: Problem, as_host: int) -> None:
    given = takewhile(lambda callback: callback.function, call.callbacks)
    try:
        _change(name, call, problem, [HostFunction(callback, as_host) for callback in given])
    except ValueError as error:
        problem.faults[name] = str(error)
        raise
    problem.faults.pop(name, None)


def _change(name: str, call: _Call, problem: Problem, functions: list[HostFunction]) -> None:
    n = problem.n
    match name:
        case "set_ranks":
            if not 0 <= call.rank < call.count:
                raise ValueError(
                    f"rank must be from 0 to size - 1, but is {call.rank} of {call.count}"
                )
            if call.count > 1 and not functions:
                raise ValueError("the reduction is null")
            problem.ranks = Ranks(call.rank, call.count, functions[0]) if call.count > 1 else None
        case "set_bounds":
            problem.bounds = call.lower.copied("lower", n), call.upper.copied("upper", n)
        case "set_weights":
            problem.weights = call.weights.copied("weights", n)
        case "set_scale":
            problem.scale = call.values.copied("scale", n)
        case "set_prior":
            if call.callbacks[1].function and not functions:
                raise ValueError("the prior has an inverse, but its function `times` is null")
            problem.prior = functions
        case "set_log":
            problem.log = functions[0] if functions else None
        case "add_linear":
            limits = _limits(call)
            rows = call.rows.seen("rows", call.count * n).reshape(call.count, n)
            problem.constraints.append(mo.LinearConstraint(rows.astype(float), *limits))
        case "add_nonlinear":
            problem.constraints.append(mo.NonlinearConstraint(None, *_limits(call)))


def _limits(call: _Call) -> list[Vector]:
    if call.count < 1:
        raise ValueError(f"m must be at least 1, but is {call.count}")
    limits = []
    for name, none in ("lower", -math.inf), ("upper", math.inf):
        given = getattr(call, name).copied(name, call.count)
        limits.append(np.full(call.count, none) if given is None else given)
    return limits


def _ask(call: _Call, begun: Begun, interrupted: bool) -> int:
    """It is the call that an interrupt refuses, since that ends the loop and loses no answer."""
    if begun.run.done:
        return 0
    with begun.comm.together():
        if interrupted:
            raise RuntimeError("interrupted; the run can be saved, or go on later")
        x = call.x.seen("x", begun.n)
        x[:] = begun.run.ask().ravel()
    return 1


def _drive(name: str, call: _Call, begun: Begun) -> None:
    run = begun.run
    with begun.comm:  # each of these ends with a collective call
        match name:
            case "tell":
                f = float(call.f.seen("f", 1)[0])
                if math.isfinite(f):
                    run.tell(f, call.g.seen("g", begun.n), constraints=_constraints(call, begun))
                else:
                    run.tell(f, None)
            case "fail":
                run.fail()
            case "stop":
                run.stop()
            case "save":
                run.save(call.file())


def _constraints(call: _Call, begun: Begun) -> list[Any] | None:
    """The values and the rows of each nonlinear one. If a value is not finite, no row is needed."""
    if bool(begun.nonlinear) != call.values.is_given:
        raise ValueError(
            "the answer lacks the nonlinear constraints' values: see modulopt_tell_constraints"
            if begun.nonlinear
            else "the problem has no nonlinear constraint, so the answer takes no values"
        )
    if not begun.nonlinear:
        return None
    *cuts, m = accumulate(begun.nonlinear)
    values = call.values.seen("values", m)
    if not np.isfinite(values).all():
        return [(math.nan, None)] * len(begun.nonlinear)
    rows = call.rows.seen("jacobian", m * begun.n).reshape(m, begun.n)
    return list(zip(np.split(values, cuts), np.split(rows, cuts), strict=True))


def _look(name: str, call: _Call, begun: Begun) -> tuple[int, str]:
    run = begun.run
    match name:
        case "result":
            _fill(call, run.result, begun.n)
            return run.result.success, f"{run.result.status.name}: {run.result.message}"
        case "best":
            _fill(call, run.best(), begun.n)
        case "get":
            call.values.seen("value", 1)[0] = view.looked_up(view.SCALARS, call.text(), run)
        case "get_count":
            value = view.looked_up(view.SCALARS, call.text(), run)
            if not isinstance(value, int):
                raise ValueError(f"{call.text()} is a real, and needs a real variable")
            call.count = value
        case "get_array":
            found = view.looked_up(view.ARRAYS, call.text(), run)
            if call.values.is_given and call.count < found.size:
                raise ValueError(
                    f"{call.text()} has {found.size} entries, and there is room for {call.count}"
                )
            if call.values.is_given:
                call.values.seen("values", call.count)[: found.size] = found
            call.count = found.size
        case _:
            raise ValueError(f"this release has no modulopt_{name}")
    return 0, ""


def _fill(call: _Call, result: mo.Result, n: int) -> None:
    """None of the outputs, unless all fit."""
    sizes = {"x": n, "f": 1, "g": n}
    given = {name: array for name in sizes if (array := getattr(call, name)).is_given}
    outputs = {name: array.seen(name, sizes[name]) for name, array in given.items()}
    for name, output in outputs.items():
        output[:] = np.ravel(getattr(result, name))
