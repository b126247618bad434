"""What a modulopt_problem collects, and the runs that it starts."""

import argparse
import shlex
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np

import modulopt as mo
from modulopt._arrays import Vector
from modulopt.cli import assembly, options
from modulopt.files import vectors
from modulopt.geometry.distributed import Over
from modulopt.layouts.arrays import Layout
from modulopt.native.host import HostFunction, Lines
from modulopt.parallel.communicator import Communicator
from modulopt.parallel.relayed import Relayed
from modulopt.saving.saves import open_save


class Begun(NamedTuple):
    """A run, with what its calls need to know."""

    run: mo.Run
    n: int
    comm: Communicator
    nonlinear: list[int]  # the number of rows of each such constraint


class Ranks(NamedTuple):
    rank: int
    size: int
    reduce: HostFunction


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"in the options: {message}")


class Problem:
    """`n` is the length of this rank's slice."""

    def __init__(self, words: str, n: int) -> None:
        if n < 0:
            raise ValueError(f"n must not be negative, but is {n}")
        options.add_solver(parser := _Parser("modulopt", add_help=False, allow_abbrev=False))
        self._options = parser.parse_args(options.joined(shlex.split(words)))
        assembly.assemble(self._options, None, None)  # so that a wrong option is refused at once
        self.n = n
        self.ranks: Ranks | None = None
        self.bounds: tuple[Vector | None, Vector | None] = None, None
        self.weights: Vector | None = None
        self.scale: Vector | None = None
        self.prior: list[HostFunction] = []  # B, and perhaps its inverse
        self.log: HostFunction | None = None
        self.constraints: list[mo.LinearConstraint | mo.NonlinearConstraint] = []
        self.faults: dict[str, str] = {}  # of the functions whose last call was refused

    def start(self, x0: Callable[[], Vector]) -> Begun:
        comm = self._comm()
        with comm.together():
            self._agree(comm)
            x = x0()
            solver = self._solver(comm, x.dtype)
            run = solver.start(
                x, bounds=self.bounds, scale=self.scale, constraints=self.constraints
            )
        return self._begun(run, comm)

    def resume(self, path: Callable[[], str]) -> Begun:
        comm = self._comm()
        with comm.together():
            self._agree(comm)
            with open_save(path(), comm) as save:
                save.require({"number of unknowns": self.n, "form of x": Layout(()).signature()})
                dtype = np.dtype(save.header["traits"].get("dtype", float))
            run = self._solver(comm, dtype).resume(path(), constraints=self.constraints)
        return self._begun(run, comm)

    def _begun(self, run: mo.Run, comm: Communicator) -> Begun:
        nonlinear = [c for c in self.constraints if isinstance(c, mo.NonlinearConstraint)]
        return Begun(run, self.n, comm, [constraint.lower.size for constraint in nonlinear])

    def _comm(self) -> Communicator:
        if self.ranks is None:
            return Communicator()
        rank, size, reduce = self.ranks

        def reduction(sums: Vector, maxima: Vector) -> None:
            if code := reduce(sums, maxima):
                raise RuntimeError(f"the reduction failed, and returned {code}")

        return Relayed(rank, size, reduction)

    def _agree(self, comm: Communicator) -> None:
        """A setter is not collective, so the other ranks learn only now that one was refused."""
        if isinstance(comm, Relayed):
            comm.check()
            for name, cause in self.faults.items():
                raise ValueError(f"modulopt_{name} had been refused: {cause}")

    def _solver(self, comm: Communicator, dtype: np.dtype[Any]) -> mo.Solver:
        chosen = self._options
        diagonal = chosen.diagonal and vectors.read(chosen.diagonal, "text", self.n)
        solver = assembly.assemble(chosen, self.weights, diagonal, dtype, dtype == np.float32)
        parts: dict[str, Any] = {}
        if comm.size > 1:
            parts["inner_product"] = Over(solver.inner_product, comm)
        if self.log is not None:
            parts["listeners"] = [mo.IterationTable(Lines(self.log.write))]
        if self.prior:
            if chosen.preconditioner or chosen.diagonal or chosen.solver == "n1cv2":
                raise ValueError(
                    "a prior is the preconditioner of M1QN3 or VA35, so it does not go with "
                    "--preconditioner, --diagonal or --solver n1cv2"
                )
            names = "times", "inverse"
            own = {k: _Operator(f, k, comm) for k, f in zip(names, self.prior, strict=False)}
            parts["preconditioner"] = mo.OperatorPreconditioner(
                own["times"], inverse=own.get("inverse")
            )
        return attrs.evolve(solver, **parts)


class _Operator(NamedTuple):
    """It may communicate, so the ranks meet first, lest some wait there for one that has raised."""

    function: HostFunction
    name: str
    comm: Communicator

    def __call__(self, v: Vector) -> Vector:
        given = np.ascontiguousarray(v, float)
        out = np.full(v.size, np.nan)
        self.comm.reduce([], [])
        if code := self.function(given, out):
            raise RuntimeError(f"the prior's function `{self.name}` failed, and returned {code}")
        return out
