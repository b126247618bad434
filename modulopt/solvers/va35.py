"""VA35, after D. C. Liu and J. Nocedal, Mathematical Programming 45 (1989), 503-528."""

from typing import ClassVar

from attrs import frozen

from modulopt import _fields
from modulopt.linesearch.base import LineSearch
from modulopt.linesearch.more_thuente import MoreThuente
from modulopt.preconditioners import Preconditioner, ScalarPreconditioner
from modulopt.solvers.quasi_newton import QuasiNewton


@frozen(kw_only=True)
class VA35(QuasiNewton):
    """Liu and Nocedal's limited-memory BFGS. It takes the same parts and settings as `M1QN3`.

    It first tries x0 − H⁰ g / ‖g‖, and converges when ‖g‖ < `tolerance` max(1, ‖x‖). That test,
    unlike M1QN3's, depends on the units of f and of x.

    Examples
    --------
    >>> result = mo.VA35(memory=mo.CoreMemory(5)).minimize(rosenbrock, np.tile([-1.2, 1], 50))
    >>> print(f"{result.f:.2f}")
    0.00
    """

    preconditioner: Preconditioner = _fields.part(ScalarPreconditioner(), Preconditioner)
    line_search: LineSearch = _fields.part(MoreThuente(), LineSearch)
    tolerance: float = _fields.real(1e-5, 0, closed=True)

    _name: ClassVar[str] = "VA35"
    _tests_x: ClassVar[bool] = True

    def _first_length(self, f: float, slope: float, x_norm: float, stretch: float) -> float:
        return stretch

    def _first_step(self, g_length: float) -> float:
        # Where 1/‖g‖ is out of a line search's range, d takes up the rest of the factor.
        return min(max(1 / g_length, 1e-10), 1e15)

    def _gradient_unit(self, initial_norm: float, x_norm: float) -> float:
        return max(1.0, x_norm)
