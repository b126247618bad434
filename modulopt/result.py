"""What a run returns."""

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt.inverse_hessian import InverseHessian
from modulopt.linesearch.base import Verdict
from modulopt.status import Status


@frozen(kw_only=True, eq=False, repr=False)
class Result:
    """The end of a run. Its arrays are the caller's own.

    Attributes
    ----------
    x, f, g
        The final point, and the simulator's answer there. f and g are NaN if it never gave one.
    iterations, simulations : int
        The counts. The simulation at x0 is included, as are those that failed.
    status : Status
        Why the run ended.
    message : str
        What probably happened, and what to try next.
    criterion : float
        The accuracy reached: the quantity that the solver compares with its tolerance, at x.
    verdict : Verdict or None
        The line search's own reason, if the run ended because it gave up.
    inverse_hessian : InverseHessian or None
        What a quasi-Newton solver has learnt, for a warm start.

    Examples
    --------
    >>> mo.M1QN3().minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [3, 3])
    Result(CONVERGED, f=0, criterion=0, iterations=0, simulations=1, x=[3. 3.])
    """

    x: Vector
    f: float
    g: Vector
    iterations: int
    simulations: int
    status: Status
    message: str
    criterion: float
    verdict: Verdict | None = None
    inverse_hessian: InverseHessian | None = None

    @property
    def success(self) -> bool:
        """Whether x passes the stopping test."""
        return self.status.success

    def __repr__(self) -> str:
        x = np.array2string(self.x.ravel(), precision=4, threshold=4, edgeitems=2)
        return (
            f"{type(self).__name__}({self.status.name}, f={self.f:.8g}, "
            f"criterion={self.criterion:.2g}, iterations={self.iterations}, "
            f"simulations={self.simulations}, x={x})"
        )


@frozen(kw_only=True, eq=False, repr=False)
class BundleResult(Result):
    """N1CV2's result, with the certificate f(z) ≥ f − error + ⟨aggregate, z − x⟩.

    For a convex f it holds at every z within the bounds, whatever the status.

    Attributes
    ----------
    aggregate : ndarray
        G, a convex combination of past subgradients, plus a normal to any bounds that hold it back.
    error : float
        E ≥ 0. It is infinite if no simulation succeeded.
    cuts : int
        The number of cuts in the final bundle.
    weights : ndarray
        The weight of each simulation, in order, in that combination. They add up to 1, and those
        of failed simulations are 0. In a Lagrangian dual, the same mean of the subproblems'
        solutions is a primal solution.

    Examples
    --------
    >>> result = mo.N1CV2().minimize(lambda x: (abs(x[0]), np.where(x < 0, -1, 1)), [0.3])
    >>> result.weights[result.weights > 1e-6].round(3)
    array([0.5, 0.5])
    """

    aggregate: Vector
    error: float
    cuts: int
    weights: Vector
