"""VA35, after D. C. Liu and J. Nocedal, Mathematical Programming 45 (1989), 503-528."""

from typing import ClassVar

from attrs import frozen

from modulopt import _arguments
from modulopt.linesearch.base import LineSearch
from modulopt.linesearch.more_thuente import MoreThuente
from modulopt.preconditioners.base import Preconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.quasi_newton.first_step import FirstStep, UnitFirstStep
from modulopt.solvers.limited_memory import LimitedMemorySolver


@frozen(kw_only=True)
class VA35(LimitedMemorySolver):
    """Liu and Nocedal's limited-memory BFGS. It takes the same parts and settings as `M1QN3`.

    It first tries x0 − H⁰ g / ‖g‖, and converges when ‖g‖ < `tolerance` max(1, ‖x‖). That test,
    unlike M1QN3's, depends on the units of f and of x.

    Examples
    --------
    >>> result = mo.VA35(memory=mo.CoreMemory(5)).minimize(rosenbrock, np.tile([-1.2, 1], 50))
    >>> print(f"{result.f:.2f}")
    0.00
    """

    preconditioner: Preconditioner = _arguments.part(ScalarPreconditioner(), Preconditioner)
    line_search: LineSearch = _arguments.part(MoreThuente(), LineSearch)
    tolerance: float = _arguments.real(1e-5, 0, closed=True)

    _name: ClassVar[str] = "VA35"
    _tests_x: ClassVar[bool] = True
    _first_step: ClassVar[type[FirstStep]] = UnitFirstStep
