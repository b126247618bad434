"""The settings of the limited-memory method, which M1QN3 and VA35 complete."""

import copy
from typing import Any, ClassVar, Self

import numpy as np
from attrs import field, fields, frozen

from modulopt import _arguments
from modulopt.constraints.box import Box
from modulopt.geometry.reductions import Norm
from modulopt.geometry.space import Space
from modulopt.linesearch.base import Line, LineSearch
from modulopt.memory.base import Memory
from modulopt.memory.core import DefaultMemory
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.preconditioners.user import UserDiagonal
from modulopt.quasi_newton import upgrade
from modulopt.quasi_newton.assembly import Plan, iteration_for, plan
from modulopt.quasi_newton.first_step import FirstStep
from modulopt.quasi_newton.inverse_hessian import (
    CONTENT,
    LimitedMemoryMatrix,
    codec_of,
    load_warm_start,
    refill,
)
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.paths.linearised import LinearisedPath
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.probing import Prober
from modulopt.quasi_newton.searching import LineSearchDriver, StepLimits
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.termination.ending import Termination
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.result import InverseHessian
from modulopt.saving.saves import PathLike, Save, open_save
from modulopt.saving.signature import (
    Signature,
    attribute_signature,
    capacity_signature,
    pair_signature,
    part_signature,
)
from modulopt.solvers.base import Solver
from modulopt.stopping.base import StoppingTest, leaves
from modulopt.stopping.gradient import GradientReduction
from modulopt.stopping.guarded import Guarded


@frozen(kw_only=True)
class LimitedMemorySolver(Solver):
    """A limited-memory BFGS solver, short of its defaults, first step and stopping test."""

    memory: Memory = _arguments.part(DefaultMemory(), Memory, by_size="CoreMemory")
    preconditioner: Preconditioner
    line_search: LineSearch
    stopping: StoppingTest
    restart: bool = _arguments.flag(True)
    norm: Norm = _arguments.choice("metric", "two", "sup")
    dtype: np.dtype[Any] = field(default=np.dtype(np.float64), converter=_arguments.precision)

    _first_step: ClassVar[type[FirstStep]] = FirstStep

    def __attrs_post_init__(self) -> None:
        if self.preconditioner.by_default:
            has_basis = (self.basis or self.inner_product.basis()) is not None
            kind = DiagonalPreconditioner if has_basis else ScalarPreconditioner
            object.__setattr__(self, "preconditioner", kind(by_default=True))
        super().__attrs_post_init__()
        tests = (t.test if isinstance(t, Guarded) else t for t in leaves(self.stopping))
        if self.tolerance >= 1 and any(isinstance(test, GradientReduction) for test in tests):
            raise ValueError(
                f"tolerance must lie in [0, 1) as a reduction of ‖g‖, but is {self.tolerance}"
            )

    def _needs_basis(self) -> bool:
        return self.preconditioner.needs_basis

    def _in_box(self, space: Space) -> Self:
        """In a basis that mixes the variables, a diagonal would have to learn the active set."""
        mixed = space.any(space.metric.diagonal() is None)
        return self._scalar() if mixed and self.preconditioner.by_default else self

    def _as_saved(self, save: Save) -> Self:
        scalar = save.header.get("traits", {}).get("preconditioner") == "ScalarPreconditioner"
        mixed = self.inner_product.diagonal() is None
        return self._scalar() if scalar and mixed and self.preconditioner.by_default else self

    def _scalar(self) -> Self:
        if isinstance(self.preconditioner, ScalarPreconditioner):
            return self
        other = copy.copy(self)
        object.__setattr__(other, "preconditioner", ScalarPreconditioner(by_default=True))
        return other

    def _refuse(self, space: Space, box: Box | None) -> None:
        if box is not None and not space.metric.has_cheap_derivative():
            raise ValueError(
                f"bounds and constraints act on partial derivatives, which "
                f"{type(space.metric).__name__} could only find by n calls of prosca. Define its "
                "method derivative(gradient), which multiplies by the metric's matrix, or "
                "diagonal() if that is diagonal"
            )
        self.preconditioner.start(space)
        self.preconditioner.check(space)
        if space.scales is not None and isinstance(self.preconditioner, UserDiagonal):
            raise ValueError("scale and a UserDiagonal both set the variables' scales: give one")

    def _precision(self) -> np.dtype[Any]:
        return self.dtype

    def _plan(self, space: Space, bounded: bool, has_rows: bool = False) -> Plan:
        return plan(space, self.preconditioner, bounded, self.basis is not None, has_rows)

    def _new_state(self, space: Space, progress: Progress, warm_start: Any) -> Path:
        chosen = self._plan(space, progress.box is not None, progress.has_rows)
        lbfgs = self._new_pairs(chosen, warm_start)
        inherited = self.restart and isinstance(warm_start, LimitedMemoryMatrix)
        state = State(np.zeros(space.size, space.dtype), inherited=inherited)
        return chosen.path(progress, state, lbfgs, self.line_search.correct_pairs)

    def _new_pairs(self, chosen: Plan, warm_start: Any) -> LBFGSMatrix:
        lbfgs = chosen.lbfgs(self.memory.suited(chosen.space))
        if warm_start is not None:
            load_warm_start(lbfgs, warm_start)
        return lbfgs

    def _saved_memory(self, save: Save) -> Memory:
        """This solver's, with the save's size."""
        size, memory = save.pair_capacity(), self.memory
        if size == memory.size:
            return memory
        return DefaultMemory(size) if memory.by_default else memory.resized(size)

    def _saved_state(self, space: Space, save: Save) -> tuple[Progress, Path]:
        codec = codec_of(self.preconditioner, space, self.line_search.start(Line(0.0, -1.0)))
        progress, state, pairs = save.state(codec)
        chosen = self._plan(space, progress.box is not None, progress.has_rows)
        upgrade.upgrade_run(space, progress, state)
        if upgrade.projects(state):
            chosen = chosen._replace(by_segment=False)
        lbfgs = chosen.lbfgs(self._saved_memory(save))
        refill(lbfgs, pairs, save)
        if not self.memory.by_default and lbfgs.memory.size != self.memory.size:
            saved, lbfgs = lbfgs, chosen.lbfgs(self.memory)
            state.s_dot_g = state.s_dot_g[lbfgs.copy_from(saved)]
        return progress, chosen.path(progress, state, lbfgs, self.line_search.correct_pairs)

    def _method(self, progress: Progress, state: Path, reporter: Reporter) -> Method:
        path = state
        if isinstance(path, LinearisedPath):
            path.adopt_tolerance(self.tolerance)
        measures = Measures(path, path.state, self.stopping, self.norm)
        examiner = Examiner(
            test=self.stopping,
            tolerance=self.tolerance,
            default_tolerance=fields(type(self)).tolerance.default,
            space=path.space,
            progress=progress,
            measures=measures,
        )
        probing = path.state.probing
        may_probe = self.restart and not progress.has_rows  # probes know only of bounds
        prober = Prober(path, probing, measures, examiner, self.max_step, enabled=may_probe)
        termination = Termination(
            path=path,
            state=path.state,
            prober=prober,
            measures=measures,
            examiner=examiner,
            may_restart=self.restart,
            waiver=upgrade.waiver(progress, path.state, measures, examiner),
        )
        limits = StepLimits(self.x_resolution, self.max_step, skip_futile_trials=self.restart)
        driver = LineSearchDriver(self.line_search, limits, path, measures, reporter)
        kind = iteration_for(progress, self.preconditioner)
        first = self._first_step(self.expected_decrease)
        return kind(path, first, driver, measures, prober, termination, reporter)

    def load_inverse_hessian(self, path: PathLike) -> InverseHessian:
        """Read what ``InverseHessian.save`` wrote, to pass as this solver's ``warm_start``."""
        with (comm := self.inner_product.local_part()[1]).together(), open_save(path, comm) as save:
            if (other := self._as_saved(save)) is not self:
                return other.load_inverse_hessian(path)
            signature = {"content": CONTENT, **pair_signature(self.preconditioner)}
            space = self._admit(save, signature, comm)
            lbfgs = self._plan(space, bounded=False).lbfgs(self._saved_memory(save))
            refill(lbfgs, save.state(codec_of(self.preconditioner, space)), save)
        return LimitedMemoryMatrix(lbfgs)

    def _signature(self) -> Signature:
        return {
            **super()._signature(),
            "norm": self.norm,
            "memory": "CoreMemory" if self.memory.by_default else type(self.memory).__name__,
            **capacity_signature(self.memory),
            **attribute_signature("memory", self.memory),
            **part_signature("preconditioner", self.preconditioner),
            **part_signature("line search", self.line_search),
        }
