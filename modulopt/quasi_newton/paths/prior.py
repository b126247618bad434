"""The pairs and the δ that suit H⁰ = δ B, where the Hessian is B⁻¹ plus a few stiff directions.

On the nonlinear inversion `friction` with bounds, the two rules here take 30 simulations. It is 42
with conjugation against the last pair only, and 93 with δ from the newest pair.
"""

from modulopt._arrays import Vector
from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.matrix.corrections import Correction, from_cubic
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.paths.correctors import AcceptedStep, Corrector, Overlaps
from modulopt.quasi_newton.state import State
from modulopt.running.method import Progress

# Even the softest pair is stiffer than the directions that the data do not see, so δ is raised: by
# 2, `friction` takes 52 simulations for 81. On a quadratic that would cost a quarter more, so it
# waits for a curvature ratio that is this far from 1.
_BOOST = 2.0
_NONLINEAR = 1e-3


class PriorMatrix(LBFGSMatrix):
    """δ follows the softest stored pair: the newest one's is ruled by the stiff directions."""

    def update_first_guess(self, pair: Pair) -> None:
        state = self.state
        quotient = self.preconditioner.update(state.preconditioner, self.space, pair)
        state.quotients = [*state.quotients, quotient][-self.memory.size :]
        state.preconditioner = max(state.quotients) * state.boost


class AgainstAll(Corrector):
    """Forms each pair, and conjugates it against all the stored ones, the newest first.

    Unless it `amends`, it only watches for the nonlinearity that raises δ.
    """

    def __init__(self, lbfgs: LBFGSMatrix, progress: Progress, state: State, amends: bool) -> None:
        super().__init__(lbfgs)
        self._progress = progress
        self._state = state
        self._amends = amends

    def correction(self, accepted: AcceptedStep, g: Vector, overlaps: Overlaps) -> Correction:
        fix = from_cubic(accepted.line, accepted.end)
        if abs(fix.curvature_ratio - 1) > _NONLINEAR:
            self.lbfgs.raise_boost(_BOOST)
        s = accepted.end.step * self._state.d
        y = g - self._progress.g
        if not self._amends:
            return Correction(accepted.curvature, formed=(s, y))
        if fix.looks_quadratic:
            fix = self._conjugate(s, y, fix, accepted.curvature)
        s /= fix.curvature_ratio
        return Correction(fix.curvature, formed=(s, y))

    def _conjugate(self, s: Vector, y: Vector, fix: Correction, first: float) -> Correction:
        """In place. Going on past a pair that fails the tests would spoil convergence."""
        pairs = self.lbfgs
        for slot in reversed(pairs.state.order):
            old_s, old_y = pairs.fetch(slot)
            s_old_y, old_s_y = pairs.space.measure([], [(s, old_y), (old_s, y)])
            further = fix.conjugated(s_old_y, old_s_y, pairs.state.curvatures.item(slot), first)
            if further is fix:
                break
            s -= further.of_step * old_s
            y -= further.of_change * old_y
            fix = further
        return fix
