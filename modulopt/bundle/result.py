"""What a bundle method returns."""

import math
from typing import Any

from attrs import frozen

from modulopt._arrays import Vector
from modulopt.bundle.models.pool import CutPool
from modulopt.running.result import Result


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
        solutions is a primal solution. With `Disaggregated` there is a row for each component.
    cut_pool : CutPool or None
        The cuts, for a warm start.
    safe_f : float
        The least of the safe values that the simulator gave with `Inexact`, or else infinity. The
        true minimum is at most this, however the subproblems were solved.
    safe_x : ndarray or None
        The point at which it was given.

    Examples
    --------
    >>> result = mo.N1CV2().minimize(lambda x: (abs(x[0]), np.where(x < 0, -1, 1)), [0.3])
    >>> result.weights[result.weights > 1e-6].round(3)
    array([0.5, 0.5])
    """

    aggregate: Any
    error: float
    cuts: int
    weights: Vector
    cut_pool: CutPool | None = None
    safe_f: float = math.inf
    safe_x: Any = None
