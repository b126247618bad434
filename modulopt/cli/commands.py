"""What each command does. Each returns its exit code."""

import json
import math
import os
import re
import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from modulopt import CoreMemory, Euclidean, Space
from modulopt.bundle.result import BundleResult
from modulopt.cli import assembly, model
from modulopt.cli.directory import RunDirectory
from modulopt.cli.fields import FieldsProblem
from modulopt.cli.problem import Problem, sniffed_format
from modulopt.cli.settings import Settings
from modulopt.files import vectors
from modulopt.files.netcdf.files import on_disk
from modulopt.layouts.forms import layout_of
from modulopt.running.run import Run
from modulopt.running.status import Status
from modulopt.solvers.limited_memory import LimitedMemorySolver

CONVERGED, ERROR, GO_ON, STOPPED = 0, 1, 3, 4  # argparse has 2, for a wrong command line
_CODES = {"converged": CONVERGED, "running": GO_ON, "stopped": STOPPED}


def init(options: Namespace) -> int:
    with on_disk(options.x0) as source:
        file_format = options.format or sniffed_format(source)
        kind = FieldsProblem if file_format == "netcdf" else Problem
        settings = _settings(options, problem := kind(options, source, file_format))
        RunDirectory.create(options.directory, settings, problem)
    fields = f", in {', '.join(problem.layout.spans)}" if problem.layout.spans else ""
    _say(f"{type(settings.solver).__name__} on {problem.layout.size} unknowns{fields}.")
    for note in problem.notes:
        _say(note)
    return STOPPED if _report(RunDirectory(options.directory)) == STOPPED else 0


def _settings(options: Namespace, problem: Problem) -> Settings:
    weights, diagonal = (
        path and problem.vector(path) for path in (options.weights, options.diagonal)
    )
    solver = assembly.assemble(options, weights, diagonal, problem.precision, problem.is_rounded)
    # The size is written down, so that a later release's default does not change this run.
    if isinstance(solver, LimitedMemorySolver) and solver.memory.by_default:
        size = solver.memory.suited(Space(Euclidean(), (problem.layout.size,))).size
        solver = attrs.evolve(solver, memory=CoreMemory(size))
    return Settings(solver, problem.format, options.partial_derivatives)


def code_of(path: Path) -> int:
    """The exit code that tells the state of a run."""
    progress = RunDirectory(path).progress()
    return _CODES[_facts(progress.status, progress)["state"]]


def tell(options: Namespace) -> int:
    if (options.failed or options.stop) and options.g:
        raise ValueError("--g does not go with --failed or --stop")
    directory = RunDirectory(options.directory)
    with directory.locked():
        run = directory.load()
        if options.simulation <= run.simulations:
            directory.publish(run)
            _say(f"Simulation {options.simulation} was told before; nothing has changed.")
            return _report(directory)
        if run.done:
            raise ValueError("the run has ended: see its status, or make it go on with resume")
        if options.simulation != run.simulations + 1:
            raise ValueError(
                f"the run waits for simulation {run.simulations + 1}, not {options.simulation}"
            )
        if not (options.stop or directory.asks_for(options.simulation)):
            directory.publish(run)
            raise ValueError(
                f"the x of simulation {options.simulation} had not been written, so this cannot be "
                f"its answer. It is in {directory.x} now"
            )
        if options.failed:
            run.fail()
        elif options.stop:
            run.ask()
            run.stop()
        else:
            f = (options.f_file or directory.f) if options.f is None else options.f
            _answer(directory, run, f, options.g or directory.g)
        directory.commit(run)
        return _report(directory)


def run(options: Namespace) -> int:
    if not options.command:
        raise ValueError("give the model's command after --")
    directory = RunDirectory(options.directory)
    with directory.locked():
        run = directory.load()
        directory.publish(run)
        while not run.done:
            _simulate(directory, run, options.command, options.failure_code)
            directory.commit(run)
            if not run.done:
                _report(directory)
        return _report(directory)


def _simulate(directory: RunDirectory, run: Run, command: list[str], failure: int | None) -> None:
    number = run.simulations + 1
    files = {name: getattr(directory, name).absolute() for name in "xfg"}
    files |= {name: path.absolute() for name, path in directory.constraint_files.items()}
    values = {**files, "simulation": number}
    words = [re.sub(r"\{(\w+)\}", lambda m: str(values.get(m[1], m[0])), w) for w in command]
    directory.clear_answer()
    code = model.call(words)
    if code == failure:
        run.fail()
    elif code:
        # A crash or a killed job says nothing about x, so the solver must not shorten its step.
        ending = f"exit code {code}" if code > 0 else f"signal {-code}"
        raise ValueError(
            f"{words[0]} ended with {ending} at simulation {number}, and the run is unchanged. If "
            "that means that the model cannot compute at this x, name the code with --failure-code"
        )
    else:
        _answer(directory, run, directory.f, directory.g)


def _answer(directory: RunDirectory, run: Run, f: float | Path, g: Path) -> None:
    if note := directory.answer(run, f, g):
        complain(note)


def resume(options: Namespace) -> int:
    directory = RunDirectory(options.directory)
    with directory.locked():
        solver = directory.settings.solver
        assembly.refuse_foreign(options, type(solver))
        solver = attrs.evolve(solver, **assembly.limits(options))
        directory.settings = attrs.evolve(directory.settings, solver=solver)
        run = directory.load(reopen=True)
        directory.settings.write(directory.path)
        directory.commit(run)
        return _report(directory)


def status(options: Namespace) -> int:
    directory = RunDirectory(options.directory)
    progress = directory.progress()
    if progress.status is None and not directory.asks_for(progress.simulations + 1):
        with suppress(OSError, ValueError), directory.locked():  # unless read-only, or in use
            try:
                directory.publish(directory.load())
            except (OSError, ValueError) as error:
                complain(f"x cannot be written: {getattr(error, 'strerror', None) or error}")
    return _report(directory, options.json)


def result(options: Namespace) -> int:
    directory = RunDirectory(options.directory)
    run = directory.load()
    ended = run.done
    run.stop()  # not saved: a run in progress just gives its best point so far
    outcome, x = run.result, options.x or directory.result
    if options.weights and not isinstance(outcome, BundleResult):
        raise ValueError("--weights is for N1CV2")
    directory.write(x, outcome.x)
    if options.g:
        g, layout = outcome.g, layout_of(outcome.x, "x")
        if directory.settings.partial_derivatives:
            metric = directory.settings.solver.inner_product
            g = layout.vector(metric.derivative(layout.flatten(g, "g", float)))
        directory.write(options.g, g, is_x=False)
    if options.weights and isinstance(outcome, BundleResult):
        own = directory.settings.file_format.replace("netcdf", "text")
        vectors.write(options.weights, vectors.format_of(options.weights, own), outcome.weights)
    facts = _facts(outcome.status if ended else None, outcome) | {"x": str(x)}
    if ended:
        facts["message"] = outcome.message
    if isinstance(outcome, BundleResult):
        facts["error"] = _finite(outcome.error)
    if outcome.multipliers:
        facts["multipliers"] = [_finite(float(row)) for (row,) in outcome.multipliers]
        facts["violation"] = outcome.violation
    return _print(facts, options.json, f"{'The' if ended else 'So far, the'} best x is in {x}.")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _facts(status: Status | None, source: Any) -> dict[str, Any]:
    """The state of a run, from its progress or its result."""
    return {
        "state": "running" if status is None else "converged" if status.success else "stopped",
        "status": status and status.name,
        "message": status and status.message,
        "iterations": source.iterations,
        "simulations": source.simulations,
        "f": _finite(source.f),
        "criterion": _finite(source.criterion),
    }


def _report(directory: RunDirectory, as_json: bool = False) -> int:
    progress = directory.progress()
    facts = _facts(progress.status, progress) | {"next_simulation": None, "x": None}
    if progress.status is not None:
        advice = progress.status.message if progress.advises else ""
        facts["message"] = f"{advice} {progress.detail}".strip()
        return _print(facts, as_json, "")
    number, x = progress.simulations + 1, directory.x
    if not directory.asks_for(number):
        facts["next_simulation"] = number
        return _print(facts, as_json, f"Next: simulation {number}, whose x is not ready.")
    facts |= {"next_simulation": number, "x": str(x)}
    return _print(facts, as_json, f"Next: simulation {number}, at {x}.")


def _print(facts: dict[str, Any], as_json: bool, ending: str) -> int:
    words = [facts["status"] and f"{facts['status']}."]
    if facts["f"] is not None:
        criterion = math.nan if facts["criterion"] is None else facts["criterion"]
        words.append(
            f"After {facts['iterations']} iterations and {facts['simulations']} simulations, "
            f"f = {facts['f']:.10g} and the criterion is {criterion:.3g}."
        )
    text = " ".join(filter(None, [*words, facts["message"], ending]))
    _say(json.dumps(facts) if as_json else text)
    return _CODES[facts["state"]]


def _say(text: str) -> None:
    """Print, if that can be done: the exit code is about the run, and not about our output."""
    try:
        print(_printable(text, sys.stdout), flush=True)
    except OSError as error:
        _silence(sys.stdout)
        complain(f"cannot print: {error.strerror}")


def complain(cause: object) -> None:
    try:
        print(_printable(f"modulopt: {cause}", sys.stderr), file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def _printable(text: str, stream: Any) -> str:
    """With a replacement for each character that the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _silence(stream: Any) -> None:
    """Python flushes its streams as it exits, and would put a failure in the exit code."""
    with suppress(OSError), open(os.devnull, "wb") as void:
        os.dup2(void.fileno(), stream.fileno())
