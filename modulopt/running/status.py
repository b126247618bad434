"""How a run can end."""

import enum
from typing import NamedTuple

ZERO_AT_START = (
    "g is exactly 0 at x0, which may also be a saddle or a plateau, or come from a faulty gradient."
)


class Status(enum.Enum):
    """Why a run ended.

    Whatever the status, a result's x, f and g come from one simulation, with f ≤ f(x0).

    Examples
    --------
    >>> status = mo.M1QN3(max_iterations=3).minimize(rosenbrock, [-1.2, 1]).status
    >>> status, status.success
    (<Status.MAX_ITERATIONS>, False)
    """

    CONVERGED = "The run has converged."
    TARGET_REACHED = "f has reached the target value."
    STOPPED = "The simulator or a listener asked to stop."
    MAX_ITERATIONS = (
        "The limit on iterations is reached. Raise max_iterations, and resume or warm-start."
    )
    MAX_SIMULATIONS = (
        "The limit on simulations is reached. Raise max_simulations, and resume or warm-start."
    )
    MAX_SECONDS = "The next simulation might overrun the limit on time. Save the run, and resume."
    ROUNDING_FLOOR = (
        "Rounding errors or noise in f hide any further decrease, so x is probably as good as "
        "this simulator can show. Accept it, or compute f more accurately."
    )
    X_RESOLUTION = (
        "The steps became smaller than x_resolution. Lower it to go further; if that ends the "
        "same way, test the gradient with modulopt.check_gradient."
    )
    WRONG_GRADIENT = (
        "f does not change as g predicts: the gradient is probably wrong, or is not the gradient "
        "for the solver's inner product. Test it with modulopt.check_gradient."
    )
    LINE_SEARCH_FAILED = (
        "The line search found no step that it could take, and x may be far from a minimum. Test "
        "f and g with modulopt.check_gradient, and if they pass, give the variables a scale."
    )
    UNBOUNDED = (
        "f kept falling as x ran off, so it is probably unbounded below. Check its sign "
        "and its regularisation; if it is bounded, raise expected_decrease."
    )
    SIMULATION_FAILED = (
        "The simulator failed at every step long enough to make progress. The minimum may lie on "
        "the edge of its domain: give bounds, or change variables."
    )
    BAD_START = (
        "The simulator failed at x0, or its f or g is not finite there, or is masked where x0 is "
        "not. Mend it, or start elsewhere."
    )
    NO_DESCENT = (
        "The search direction does not go downhill, even with no pairs. Check that the "
        "preconditioner and the inner product are symmetric and positive."
    )
    BAD_DIAGONAL = "The user's diagonal cannot be used. Give one that is positive throughout."
    NOT_CONVEX = (
        "The values and subgradients fit no convex function, so the certificate cannot be trusted. "
        "If subproblems are solved only to a gap, set noise. Otherwise f is not convex, or g is "
        "wrong, which modulopt.check_gradient can show only where f is smooth."
    )
    SUBPROBLEM_FAILED = (
        "The quadratic subproblem cannot be solved accurately enough to go on: the tolerance is "
        "too small for double precision, or the variables need a scale. The certificate still "
        "holds."
    )
    INFEASIBLE = (
        "No point meets all the constraints, bounds and feasibility cuts. Look for limits that "
        "contradict each other, or for a wrong sign."
    )

    @property
    def success(self) -> bool:
        """Whether x is a solution, by the stopping test or its guard, or by the target."""
        return self in (Status.CONVERGED, Status.TARGET_REACHED)

    @property
    def message(self) -> str:
        """What probably happened, and what to try next."""
        return self.value

    def __repr__(self) -> str:
        return f"<Status.{self.name}>"


class Outcome(NamedTuple):
    """How a method ends a run."""

    status: Status
    detail: str = ""
    advises: bool = True  # the status's own words come first. Else the detail has a likelier cause
