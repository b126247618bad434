"""M1QN3, after J. Ch. Gilbert and C. Lemaréchal, Mathematical Programming 45 (1989), 407-435."""

from typing import ClassVar

from attrs import frozen

from modulopt import _arguments
from modulopt.linesearch.base import LineSearch
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.solvers.limited_memory import LimitedMemorySolver


@frozen(kw_only=True)
class M1QN3(LimitedMemorySolver):
    """Limited-memory BFGS in any metric, with a diagonal scaling learnt on the way.

    It converges when ‖g‖ < `tolerance` ‖g(x0)‖, or g = 0. `Solver` lists the settings that all
    solvers share.

    Parameters
    ----------
    memory : Memory
        How many pairs to keep, and where.
    preconditioner : Preconditioner
        The matrix H⁰ from which the updates start.
    line_search : LineSearch
        Chooses the step along each direction. By default
        ``Mlis3(correct_pairs=True, power_law=True)``; a plain ``Mlis3()`` is the manual's.
    tolerance : float
        The reduction of ‖g‖ to reach, below 1.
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

    preconditioner: Preconditioner = _arguments.part(DiagonalPreconditioner(), Preconditioner)
    line_search: LineSearch = _arguments.part(Mlis3(correct_pairs=True, power_law=True), LineSearch)
    tolerance: float = _arguments.real(1e-6, 0, 1, closed=True)

    _name: ClassVar[str] = "M1QN3"
