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
from modulopt.stopping.base import StoppingTest
from modulopt.stopping.gradient import GradientOverX
from modulopt.stopping.guarded import Guarded


@frozen(kw_only=True)
class VA35(LimitedMemorySolver):
    """Liu and Nocedal's limited-memory BFGS. It takes the same parts and settings as `M1QN3`.

    It first tries x0 − H⁰ g / ‖g‖, and its stopping test is ``Guarded(GradientOverX())``:
    ‖g‖ < `tolerance` max(1, ‖x‖), where no variable could still change f by much.

    Examples
    --------
    >>> result = mo.VA35(memory=mo.CoreMemory(5)).minimize(rosenbrock, np.tile([-1.2, 1], 50))
    >>> print(f"{result.f:.2f}")
    0.00
    """

    preconditioner: Preconditioner = _arguments.part(ScalarPreconditioner(), Preconditioner)
    line_search: LineSearch = _arguments.part(MoreThuente(), LineSearch)
    stopping: StoppingTest = _arguments.part(Guarded(GradientOverX()), StoppingTest)
    tolerance: float = _arguments.real(1e-5, 0, closed=True)

    _name: ClassVar[str] = "VA35"
    _first_step: ClassVar[type[FirstStep]] = UnitFirstStep
