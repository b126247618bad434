"""The δ that suits H⁰ = δ B, where the Hessian is B⁻¹ plus a few stiff directions."""

from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix


class PriorMatrix(LBFGSMatrix):
    """δ follows the softest stored pair: the newest one's is ruled by the stiff directions.

    On the nonlinear inversion `friction` with bounds, that takes 30 simulations for 93.
    """

    def update_first_guess(self, pair: Pair) -> None:
        state = self.state
        state.quotients = [*state.quotients, self.quotient(pair)][-self.memory.size :]
        state.preconditioner = max(state.quotients) * state.boost

    def quotient(self, pair: Pair) -> float:
        """The δ that this pair alone would give."""
        quotient: float = self.preconditioner.update(self.state.preconditioner, self.space, pair)
        return quotient
