"""M1QN3, after J. Ch. Gilbert and C. Lemaréchal, Mathematical Programming 45 (1989), 407-435."""

from typing import ClassVar

from attrs import frozen

from modulopt import _arguments
from modulopt.linesearch.base import LineSearch
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.solvers.limited_memory import LimitedMemorySolver
from modulopt.stopping.base import StoppingTest
from modulopt.stopping.gradient import GradientReduction
from modulopt.stopping.guarded import Guarded


@frozen(kw_only=True)
class M1QN3(LimitedMemorySolver):
    """Limited-memory BFGS in any metric, with a diagonal scaling learnt on the way.

    By default it converges when ‖g‖ < `tolerance` ‖g(x0)‖ and no variable could still change f by
    much. `Solver` lists the settings that all solvers share.

    Parameters
    ----------
    memory : Memory
        How many pairs to keep, and where. By default as many as fit in 128 MiB of core, from
        10 to 100.
    preconditioner : Preconditioner
        The matrix H⁰ from which the updates start. By default ``DiagonalPreconditioner()``; but
        ``ScalarPreconditioner()`` with no basis, or with bounds in a metric that is not diagonal.
    line_search : LineSearch
        Chooses the step along each direction. By default
        ``Mlis3(correct_pairs=True, power_law=True)``; plain ``Mlis3()`` is the original.
    stopping : StoppingTest
        By default ``Guarded(GradientReduction())``. Unguarded, it is the original code's test.
    tolerance : float
        The stopping test's tolerance. By default, it is the factor by which ‖g‖ must fall.
    restart : bool
        Go on after a failed search, from its best trial and with no pairs, and cut short a search
        that rounding has made futile. With False, it gives up as the original code does.
    norm : {"metric", "two", "sup"}
        The norm of the stopping test. "metric" is that of the inner product.
    dtype : float64 or float32
        The precision of all vectors. Scalars are always in double precision.

    Examples
    --------
    >>> result = mo.M1QN3(tolerance=1e-9).minimize(rosenbrock, [-1.2, 1.0])
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """

    preconditioner: Preconditioner = _arguments.part(
        DiagonalPreconditioner(by_default=True), Preconditioner
    )
    line_search: LineSearch = _arguments.part(Mlis3(correct_pairs=True, power_law=True), LineSearch)
    stopping: StoppingTest = _arguments.part(Guarded(GradientReduction()), StoppingTest)
    tolerance: float = _arguments.real(1e-6, 0, closed=True)

    _name: ClassVar[str] = "M1QN3"
