"""The iteration under nonlinear constraints: each answer has their values and Jacobian too."""

import math
from typing import Any

from attrs import evolve

from modulopt._arrays import Vector
from modulopt.constraints.nonlinear import Linearisation
from modulopt.linesearch.base import Trial
from modulopt.quasi_newton.iteration import QuasiNewton
from modulopt.quasi_newton.merit.feasibility import Candidate
from modulopt.quasi_newton.paths.linearised import LinearisedPath
from modulopt.quasi_newton.supplied import SuppliedDiagonal
from modulopt.quasi_newton.termination import wording
from modulopt.quasi_newton.termination.decision import ACCEPTING
from modulopt.running.result import Result
from modulopt.running.status import Status


class SequentialQuadratic(QuasiNewton):
    path: LinearisedPath
    _told: Linearisation | None = None  # with the answer that is being taken

    def read_constraints(self, answers: Any) -> bool:
        self._told = self.path.nonlinear.read(answers, self.space.layout)
        return self._told is not None

    def _agreed(self) -> Linearisation:
        """The first rank's values, so that all branch on the same bits."""
        told = self._told
        assert told is not None
        self._told = None
        comm = self.space.comm
        (epsilon,) = comm.reduce([], [told.epsilon])
        return evolve(told, values=comm.allreduce(told.values * (comm.rank == 0)), epsilon=epsilon)

    def begin(self) -> None:
        self.path.begin(self._agreed())
        super().begin()

    def take(self, f: float, g: Vector | None, slope: float) -> None:
        search = self.state.search
        assert search is not None
        if g is not None:
            _, f, slope = self.path.assess(Trial(search.step, f, slope), g, self._agreed())
        super().take(f, g, slope)
        if self.state.search is search and search.best is search.trials[-1]:
            self.path.keep_as_lowest()

    def explain(self) -> str:
        if self.path.shortfall.violated:
            return wording.violation(self.progress.violation)
        return super().explain()

    def end(self, status: Status, detail: str = "", advises: bool = True) -> None:
        if status is Status.WRONG_GRADIENT:
            detail = wording.joined(detail, wording.OR_JACOBIAN)
        super().end(status, detail, advises)

    def result(self, status: Status) -> Result:
        """Unless the iterate is accepted, that of the best point, which puts feasibility first."""
        best = self._kept_best()
        if best is None or status in ACCEPTING or best.source == self.progress.source:
            return self._result_at_iterate(status)
        return evolve(self._result_at_kept(status, best, math.nan), violation=best.violation)

    def _kept_best(self) -> Candidate | None:
        return None if self.state.merit is None else self.state.merit.feasibility.best


class SequentialWithSuppliedDiagonal(SequentialQuadratic, SuppliedDiagonal):
    pass
