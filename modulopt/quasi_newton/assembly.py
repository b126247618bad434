"""Which L-BFGS matrix, which path and which iteration suit the parts."""

from typing import NamedTuple

from modulopt.geometry.space import Space
from modulopt.memory.base import Memory
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.quasi_newton.imperfect.tested import TestedPrior
from modulopt.quasi_newton.iteration import QuasiNewton
from modulopt.quasi_newton.matrix.fused import FusedMatrix, serves
from modulopt.quasi_newton.matrix.prior import PriorMatrix
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.matrix.slots import InTurn, Softest, SoftestUnderPrior, UnlessStale
from modulopt.quasi_newton.paths.correctors import AgainstAll, AgainstNewest, Corrector
from modulopt.quasi_newton.paths.fused import FusedPath, FusedProjectedPath
from modulopt.quasi_newton.paths.linearised import DiagonalLinearisedPath, LinearisedPath
from modulopt.quasi_newton.paths.polytope import DiagonalPolytopePath, PolytopePath
from modulopt.quasi_newton.paths.projected import ProjectedPath
from modulopt.quasi_newton.paths.segment import SegmentPath
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.sequential import SequentialQuadratic, SequentialWithSuppliedDiagonal
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.supplied import SuppliedDiagonal
from modulopt.running.method import Progress


class Plan(NamedTuple):
    space: Space
    preconditioner: Preconditioner
    own_basis: bool  # the user gave one
    by_segment: bool  # there is a box, and something is not diagonal
    has_rows: bool = False

    def lbfgs(self, memory: Memory) -> LBFGSMatrix:
        parts = self.space, memory, self.preconditioner
        # Under a metric M, the scalar H⁰ is the prior δ M⁻¹.
        metric_as_prior = self.by_segment and type(self.preconditioner) is ScalarPreconditioner
        if self.preconditioner.is_prior and self.preconditioner.may_be_singular:
            return TestedPrior(*parts)
        if self.preconditioner.is_prior or metric_as_prior:
            return PriorMatrix(*parts)
        fused = not (self.own_basis or self.has_rows) and serves(*parts)
        return FusedMatrix(*parts) if fused else LBFGSMatrix(*parts)

    def path(self, progress: Progress, state: State, pairs: LBFGSMatrix, correcting: bool) -> Path:
        fused = isinstance(pairs, FusedMatrix)
        corrector = (AgainstNewest if correcting else Corrector)(pairs, state.audit)
        kind = FusedPath if fused else Path
        if self.by_segment or self.has_rows:
            # A changing active set breaks the conjugacy of the steps, so pairs are always amended.
            corrector = AgainstAll(pairs, progress, state, amends=True)
            kind = SegmentPath
            if progress.nonlinear is not None:
                kind = LinearisedPath if self.by_segment else DiagonalLinearisedPath
            elif self.has_rows:
                kind = PolytopePath if self.by_segment else DiagonalPolytopePath
        elif progress.box is not None:
            kind = FusedProjectedPath if fused else ProjectedPath
        elif self.preconditioner.is_prior:
            corrector = AgainstAll(pairs, progress, state, amends=correcting)
        return kind(progress, state, pairs, corrector, self._slots(progress, pairs, correcting))

    def _slots(self, progress: Progress, pairs: LBFGSMatrix, correcting: bool) -> InTurn:
        if not (correcting and pairs.takes_any_slot):
            return InTurn(pairs)
        if isinstance(pairs, PriorMatrix):
            return SoftestUnderPrior(pairs)
        # Projection spoils the conjugacy on which the choice of the softest rests.
        return (Softest if progress.box is None else UnlessStale)(pairs)


def plan(
    space: Space,
    preconditioner: Preconditioner,
    bounded: bool,
    own_basis: bool,
    has_rows: bool = False,
) -> Plan:
    """With bounds under MPI, this is collective."""
    turned = own_basis and preconditioner.needs_basis
    diagonal = preconditioner.takes_bounds and not turned and space.metric.diagonal() is not None
    return Plan(space, preconditioner, own_basis, bounded and space.any(not diagonal), has_rows)


def iteration_for(progress: Progress, preconditioner: Preconditioner) -> type[QuasiNewton]:
    if progress.nonlinear is None:
        return SuppliedDiagonal if preconditioner.supplied else QuasiNewton
    return SequentialWithSuppliedDiagonal if preconditioner.supplied else SequentialQuadratic
