"""The settings of the limited-memory engine, which M1QN3 and VA35 complete."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen

from modulopt import _fields
from modulopt.compatibility import Traits, pair_traits, part_traits
from modulopt.geometry.box import Box
from modulopt.geometry.space import Norm, Space
from modulopt.inverse_hessian import CONTENT, InverseHessian, classes_of, refill, warm_up
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.memory.base import Memory
from modulopt.memory.core import CoreMemory
from modulopt.preconditioners import Preconditioner
from modulopt.recursion import Recursion
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import PathLike, Save, open_save
from modulopt.solvers.base import Solver
from modulopt.solvers.bounded import BoundedRun
from modulopt.solvers.engine import QuasiNewtonRun, QuasiNewtonState, Search
from modulopt.solvers.run import Progress, Run
from modulopt.status import Status


@frozen(kw_only=True)
class QuasiNewton(Solver):
    """A limited-memory BFGS solver, short of its defaults, first step and stopping test."""

    memory: Memory = _fields.part(CoreMemory(10), Memory)
    preconditioner: Preconditioner
    line_search: LineSearch
    norm: Norm = _fields.choice("metric", "two", "sup")
    dtype: np.dtype[Any] = field(default=np.dtype(np.float64), converter=_fields.precision)

    _tests_x: ClassVar[bool] = False  # whether the stopping test needs ‖x‖

    @abstractmethod
    def _first_length(self, f: float, slope: float, x_norm: float, stretch: float) -> float:
        """The length of a step made without pairs or expected_decrease, along d = −H⁰ g.

        `slope` is ⟨g, d⟩ / ‖d‖, and `stretch` is ‖d‖ / ‖g‖.
        """

    def _first_step(self, g_length: float) -> float:
        """The t at which that length is reached."""
        return 1.0

    @abstractmethod
    def _gradient_unit(self, initial_norm: float, x_norm: float) -> float:
        """What ‖g‖ is divided by in the stopping test."""

    def _needs_basis(self) -> bool:
        return self.preconditioner.needs_basis

    def _precision(self) -> np.dtype[Any]:
        return self.dtype

    def _start(self, space: Space, progress: Progress, warm_start: InverseHessian | None) -> Run:
        with space.team.together():
            recursion = Recursion(space, self.memory, self.preconditioner)
            if warm_start is not None:
                warm_up(recursion, warm_start)
        return self._run(progress, recursion, QuasiNewtonState(np.zeros(space.size, space.dtype)))

    def _run(self, progress: Progress, recursion: Recursion, state: QuasiNewtonState) -> Run:
        kind = QuasiNewtonRun if progress.box is None else BoundedRun
        return kind(self, progress, recursion, state)

    def load_inverse_hessian(self, path: PathLike) -> InverseHessian:
        """Read what ``InverseHessian.save`` wrote, to pass as this solver's ``warm_start``."""
        traits = {"content": CONTENT, **pair_traits(self.memory, self.preconditioner)}
        with open_save(path, self.inner_product.spread()[1]) as save:
            recursion = Recursion(self._admit(save, traits), self.memory, self.preconditioner)
            refill(recursion, save.state(Codec(classes_of(recursion))), save)
        return InverseHessian(recursion)

    def _traits(self) -> Traits:
        return {
            **super()._traits(),
            "norm": self.norm,
            "memory": type(self.memory).__name__,
            **pair_traits(self.memory, self.preconditioner),
            **part_traits("preconditioner", self.preconditioner),
            **part_traits("line search", self.line_search),
        }

    def _codec(self, recursion: Recursion) -> Codec:
        own = [Progress, Box, Status, QuasiNewtonState, Search, Line, Trial, Verdict]
        search = self.line_search.start(Line(value=0.0, slope=-1.0))
        return Codec([*own, *classes_of(recursion), *classes_in(search)])

    def _load(self, space: Space, save: Save) -> Callable[[], Run]:
        recursion = Recursion(space, self.memory, self.preconditioner)
        progress, state, pairs = save.state(self._codec(recursion))
        refill(recursion, pairs, save)
        return lambda: self._run(progress, recursion, state)
