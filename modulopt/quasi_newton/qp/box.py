"""The quasi-Newton model over a box: min gᵀd + ½ dᵀ H⁻¹ d, with low ≤ d ≤ high.

Here g holds partial derivatives. The primal method (primal.py) needs products with H⁻¹. It is the
cheaper on an easy problem, but may free only a few variables in each pass. The dual (dual.py) needs
H alone, and its cost hardly grows with the mesh. A run keeps to the one that has served it.
"""

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.quasi_newton.qp import primal
from modulopt.quasi_newton.qp.dual import Dual
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.state import State

# Products with H, for one subproblem. The dual takes from 20 to 70 on the benchmark's inversions.
PRIMAL_BUDGET = 60
DUAL_BUDGET = 1000  # where the primal can take over
LAST_BUDGET = 50_000  # only to end a hopeless case


def minimise(model: Model, g: Vector, room: Box, state: State) -> tuple[Vector, bool]:
    """A feasible d, and whether it is known to be near the minimiser."""
    d = -model.step(g)
    if not model.space.differ(d, room.project(d.copy())):
        state.multipliers = None
        return d, True
    if not state.primal_is_slow and (hessian := model.hessian()) is not None:
        d, solved = primal.solve(model.within(PRIMAL_BUDGET), hessian, g, room)
        if solved:
            return d, True
        state.primal_is_slow = True
    if model.has_inverse and not state.dual_is_slow:
        d, solved = Dual(model.within(DUAL_BUDGET), g, room, state).solve()
        if solved and model.space.pairing(g, d) < 0:
            return d, True
        state.dual_is_slow = not solved
    if (hessian := model.hessian()) is not None:
        d, solved = primal.solve(model.within(LAST_BUDGET), hessian, g, room)
        if solved or model.space.pairing(g, d) < 0:  # each of its iterates lowers the model
            return d, solved
    return Dual(model.within(LAST_BUDGET), g, room, state).solve()
