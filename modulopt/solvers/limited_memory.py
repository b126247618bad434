"""The settings of the limited-memory method, which M1QN3 and VA35 complete."""

from typing import Any, ClassVar

import numpy as np
from attrs import field, fields, frozen

from modulopt import _arguments
from modulopt.geometry.box import Box
from modulopt.geometry.space import Norm, Space
from modulopt.linesearch.base import Line, LineSearch
from modulopt.memory.base import Memory
from modulopt.memory.core import DefaultMemory
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.user import UserDiagonal
from modulopt.quasi_newton.compiled import FusedRecursion, serves
from modulopt.quasi_newton.first_step import FirstStep
from modulopt.quasi_newton.fused_paths import FusedPath, FusedProjectedPath
from modulopt.quasi_newton.inverse_hessian import (
    CONTENT,
    LimitedMemoryMatrix,
    codec_of,
    refill,
    warm_up,
)
from modulopt.quasi_newton.iteration import QuasiNewton
from modulopt.quasi_newton.paths import Path
from modulopt.quasi_newton.projected import ProjectedPath
from modulopt.quasi_newton.recursion import Recursion
from modulopt.quasi_newton.searching import Searcher, StepLimits
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.supplied import SuppliedDiagonal
from modulopt.quasi_newton.termination.ending import Termination
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.result import InverseHessian
from modulopt.saving.saves import PathLike, Save, open_save
from modulopt.saving.traits import Traits, capacity_traits, pair_traits, part_traits
from modulopt.solvers.base import Solver
from modulopt.stopping.base import StoppingTest, leaves
from modulopt.stopping.gradient import GradientReduction
from modulopt.stopping.guarded import Guarded

_PLAIN: tuple[type[Path], type[Path]] = Path, ProjectedPath
_FUSED: tuple[type[Path], type[Path]] = FusedPath, FusedProjectedPath


@frozen(kw_only=True)
class LimitedMemorySolver(Solver):
    """A limited-memory BFGS solver, short of its defaults, first step and stopping test."""

    memory: Memory = _arguments.part(DefaultMemory(), Memory)
    preconditioner: Preconditioner
    line_search: LineSearch
    stopping: StoppingTest
    restart: bool = _arguments.flag(True)
    norm: Norm = _arguments.choice("metric", "two", "sup")
    dtype: np.dtype[Any] = field(default=np.dtype(np.float64), converter=_arguments.precision)

    _first_step: ClassVar[type[FirstStep]] = FirstStep

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        tests = (t.test if isinstance(t, Guarded) else t for t in leaves(self.stopping))
        if self.tolerance >= 1 and any(isinstance(test, GradientReduction) for test in tests):
            raise ValueError(
                f"tolerance must lie in [0, 1) as a reduction of ‖g‖, but is {self.tolerance}"
            )

    def _needs_basis(self) -> bool:
        return self.preconditioner.needs_basis

    def _refuse(self, space: Space, box: Box | None) -> None:
        if box is not None and not self.preconditioner.takes_bounds:
            raise ValueError(
                f"{type(self.preconditioner).__name__} does not go with bounds: restricted to the "
                "free variables, it does more harm than good. Optimise a transformed variable, "
                "such as a logarithm, or keep the bounds and give scale= instead"
            )
        if space.scales is not None and isinstance(self.preconditioner, UserDiagonal):
            raise ValueError("scale and a UserDiagonal both set the variables' scales: give one")

    def _precision(self) -> np.dtype[Any]:
        return self.dtype

    def _new_state(
        self, space: Space, progress: Progress, warm_start: Any
    ) -> tuple[State, Recursion]:
        return State(np.zeros(space.size, space.dtype)), self._new_pairs(space, warm_start)

    def _recursion(self, space: Space, memory: Memory) -> Recursion:
        parts = space, memory, self.preconditioner
        fused = self.basis is None and serves(*parts)
        return FusedRecursion(*parts) if fused else Recursion(*parts)

    def _new_pairs(self, space: Space, warm_start: Any) -> Recursion:
        recursion = self._recursion(space, self.memory.suited(space))
        if warm_start is not None:
            warm_up(recursion, warm_start)
        return recursion

    def _saved_pairs(self, space: Space, save: Save) -> Recursion:
        """An empty recursion of the save's size."""
        size, memory = save.pair_capacity(), self.memory
        if size != memory.size:
            memory = DefaultMemory(size) if memory.by_default else memory.resized(size)
        return self._recursion(space, memory)

    def _saved_state(self, space: Space, save: Save) -> tuple[Progress, tuple[State, Recursion]]:
        recursion = self._saved_pairs(space, save)
        codec = codec_of(recursion, self.line_search.start(Line(0.0, -1.0)))
        progress, state, pairs = save.state(codec)
        refill(recursion, pairs, save)
        if not self.memory.by_default and recursion.memory.size != self.memory.size:
            saved, recursion = recursion, self._recursion(space, self.memory)
            state.projection = state.projection[recursion.copy_from(saved)]
        return progress, (state, recursion)

    def _method(
        self, progress: Progress, state: tuple[State, Recursion], reporter: Reporter
    ) -> Method:
        straight, projected = _FUSED if isinstance(state[1], FusedRecursion) else _PLAIN
        bent = progress.box is not None
        path = (projected if bent else straight)(progress, *state, self.line_search.correct_pairs)
        measures = Measures(path, path.state.trail, self.stopping, self.norm)
        tolerances = self.tolerance, fields(type(self)).tolerance.default
        examiner = Examiner(self.stopping, *tolerances, path.space, progress, measures)
        termination = Termination(path, measures, examiner, self.restart)
        limits = StepLimits(self.x_resolution, self.max_step, skip_futile_trials=self.restart)
        searcher = Searcher(self.line_search, limits, path, measures, reporter)
        kind = SuppliedDiagonal if self.preconditioner.supplied else QuasiNewton
        first = self._first_step(self.expected_decrease)
        return kind(path, first, searcher, measures, termination, reporter)

    def load_inverse_hessian(self, path: PathLike) -> InverseHessian:
        """Read what ``InverseHessian.save`` wrote, to pass as this solver's ``warm_start``."""
        traits = {"content": CONTENT, **pair_traits(self.preconditioner)}
        with (team := self.inner_product.spread()[1]).together(), open_save(path, team) as save:
            recursion = self._saved_pairs(self._admit(save, traits, team), save)
            refill(recursion, save.state(codec_of(recursion)), save)
        return LimitedMemoryMatrix(recursion)

    def _traits(self) -> Traits:
        return {
            **super()._traits(),
            "norm": self.norm,
            "memory": "CoreMemory" if self.memory.by_default else type(self.memory).__name__,
            **capacity_traits(self.memory),
            **part_traits("preconditioner", self.preconditioner),
            **part_traits("line search", self.line_search),
        }
