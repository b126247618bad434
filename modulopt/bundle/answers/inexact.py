"""Subproblems that are solved to a gap: the value that goes with a cut, and one that is safe."""

import math
from typing import Any

import numpy as np
from attrs import define, frozen
from numpy.typing import ArrayLike, DTypeLike

from modulopt._arrays import SINGLE_PRECISION, Vector, real_array
from modulopt._subclassing import Subclassable


@frozen(eq=False)
class Inexact(Subclassable):
    """What a simulator returns to N1CV2 in place of f, if it knows f only between two values.

    In a negated Lagrangian dual, `f` comes from the subproblem's solution, and `safe` from its
    solver's bound on the optimum. The result's ``safe_f`` is the least `safe` of the run, and no
    ``noise`` need be set.

    Parameters
    ----------
    f : float or array_like
        The value of the cut at x, which is at most the true f. With `Disaggregated`, one for each
        term.
    safe : float or array_like
        A value that the true f does not exceed, or ``inf`` if none is known. An array is added up.

    Examples
    --------
    >>> def fun(x):  # 5 + |x|, known to within 0.1
    ...     return mo.Inexact(4.95 + abs(x[0]), safe=5.05 + abs(x[0])), np.sign(x)
    >>> result = mo.N1CV2().minimize(fun, [3.0])
    >>> round(result.f, 2), round(result.safe_f, 2)
    (4.95, 5.05)
    """

    f: ArrayLike
    safe: ArrayLike

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Any:
        """Whoever has no use for `safe` reads `f`."""
        return np.array(self.f, dtype)


def read_safe_value(told: Any, f: float) -> float:
    """That of an answer whose whole value is `f`. It is −∞ for one that is not `Inexact`."""
    if not isinstance(told, Inexact) or not math.isfinite(f):
        return -math.inf
    safe = float(real_array(told.safe, "safe").sum(dtype=float))
    if safe < f - SINGLE_PRECISION * abs(f):
        raise ValueError(
            f"safe must be at least f, but is {safe:.9g} where f is {f:.9g}. If f is a negated "
            "dual, negate the subproblem's bound too"
        )
    return math.inf if math.isnan(safe) else max(safe, f)


@define
class SafeValues:
    are_given: bool = False
    least: float = math.inf
    x: Vector | None = None  # where that one holds
    last_gap: float = 0.0  # by which the last answer's f may be too low, if that is known
    centre_gap: float = 0.0  # and the centre's

    def note_answer(self, x: Vector, f: float, safe: float) -> None:
        self.are_given |= safe > -math.inf
        self.last_gap = safe - f if math.isfinite(safe) else 0.0
        if -math.inf < safe < self.least:
            self.least = safe
            self.x = x.copy()

    def after_move(self) -> None:
        self.centre_gap = self.last_gap
