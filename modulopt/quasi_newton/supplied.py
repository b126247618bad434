"""The iteration with a pause before each direction, in which the user gives a diagonal H⁰."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from modulopt._arrays import Vector
from modulopt.quasi_newton.iteration import QuasiNewton


class SuppliedDiagonal(QuasiNewton):
    @property
    def needs_diagonal(self) -> bool:  # type: ignore[override]
        return self.state.search is None and self.progress.evaluated and self._is_iterating

    def diagonal_source(self) -> Callable[[Vector], ArrayLike] | None:
        return self.lbfgs.preconditioner.source()

    def propose(self) -> None:
        """Wait."""

    def take_diagonal(self, diagonal: Vector) -> None:
        self.lbfgs.state.preconditioner = diagonal
        super().propose()
