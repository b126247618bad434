"""How exactly the subproblems are solved. No choice depends on a clock, so runs repeat."""

from typing import NamedTuple


class Effort(NamedTuple):
    least_advantage: float  # of a cut that enters a large face, over the subproblem's value
    duality_gap: float  # that gradients may leave in a large master, over the predicted decrease


# The first takes the calls of exact solves, to within their scatter. With a gap of 1, runs stall.
CAREFUL = Effort(least_advantage=0.1, duality_gap=0.1)
ROUGH = Effort(least_advantage=0.3, duality_gap=0.3)
