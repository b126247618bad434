"""The functions of modulopt.h. A run's pointer is only a number, so a stale one is an error."""

import argparse
import ctypes
import os
import shlex
from itertools import count
from typing import NoReturn

import numpy as np

from modulopt._arrays import Vector
from modulopt.cli import assembly, options
from modulopt.files import vectors
from modulopt.layouts.arrays import Layout
from modulopt.native.arrays import view
from modulopt.parallel.communicator import Communicator
from modulopt.running.run import Run
from modulopt.saving.saves import open_save
from modulopt.solvers.base import Solver

_RUNS: dict[int, tuple[Run, int]] = {}  # each with its n
_NUMBERS = count(1)


class _Call(ctypes.Structure):
    """The Call of library/ask_tell.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("run", "x", "f", "g", "lower", "upper", "weights")),
        ("options", ctypes.c_char_p),
        ("path", ctypes.c_char_p),
        ("n", ctypes.c_int64),
    )

    def vector(self, name: str, size: int) -> Vector:
        if not getattr(self, name):
            raise ValueError(f"{'x0' if name == 'x' and not self.run else name} is null")
        return view(getattr(self, name), size)

    def optional(self, name: str, size: int) -> Vector | None:
        return self.vector(name, size) if getattr(self, name) else None

    def file(self) -> str:
        if not self.path:
            raise ValueError("path is null or empty")
        return os.fsdecode(self.path)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"in the options: {message}")


def _solver(call: _Call) -> Solver:
    if call.n < 1:
        raise ValueError(f"n must be at least 1, but is {call.n}")
    options.add_solver(parser := _Parser("modulopt", add_help=False, allow_abbrev=False))
    chosen = parser.parse_args(options.joined(shlex.split(os.fsdecode(call.options or b""))))
    diagonal = chosen.diagonal and vectors.read(chosen.diagonal, "text", call.n)
    return assembly.assemble(chosen, call.optional("weights", call.n), diagonal)


def _start(call: _Call) -> Run:
    solver, bounds = _solver(call), (call.optional(side, call.n) for side in ("lower", "upper"))
    return solver.start(call.vector("x", call.n), bounds=tuple(bounds))


def _resume(call: _Call) -> Run:
    solver = _solver(call)
    with open_save(call.file(), Communicator()) as save:
        save.require({"number of unknowns": call.n, "form of x": Layout(()).signature()})
    return solver.resume(call.file())


def answer(name: str, address: int) -> tuple[int, str]:
    """The value that modulopt_`name` returns, and any message."""
    call = _Call.from_address(address)
    if name in ("start", "resume"):
        run = _start(call) if name == "start" else _resume(call)
        call.run = next(_NUMBERS)
        _RUNS[call.run] = run, call.n
        return 0, ""
    if name == "free":
        _RUNS.pop(call.run, None)
        return 0, ""
    if call.run not in _RUNS:
        raise ValueError("run is null, or has been freed")
    run, n = _RUNS[call.run]
    match name:
        case "ask" if not run.done:
            call.vector("x", n)[:] = run.ask().ravel()
            return 1, ""
        case "tell":
            run.tell(call.vector("f", 1)[0], _gradient(call, n))
        case "fail":
            run.fail()
        case "stop":
            run.stop()
        case "save":
            run.save(call.file())
        case "result":
            result = run.result
            for output, size in ("x", n), ("f", 1), ("g", n):
                if (array := call.optional(output, size)) is not None:
                    array[:] = np.ravel(getattr(result, output))
            return result.success, f"{result.status.name}: {result.message}"
    return 0, ""


def _gradient(call: _Call, n: int) -> Vector | None:
    """It may be null if f is not finite."""
    return call.vector("g", n) if np.isfinite(call.vector("f", 1)[0]) else None
