"""The base class of stopping tests, and what they see."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

from modulopt.geometry.space import Space


class Iterate(Protocol):
    """What a stopping test sees. It is live: copy what you keep.

    Attributes
    ----------
    x, f, g
        The iterate and the simulator's answer there, read-only and in the form of x0.
    iterations : int
        The number that led to it.
    gradient_norm : float
        ‖g‖, in the solver's ``norm``. With bounds, g is projected first.
    criterion, tolerance : float
        What the test's `criterion` gave, and the solver's ``tolerance``.
    """

    space: Space
    tolerance: float

    @property
    def x(self) -> Any: ...

    @property
    def f(self) -> float: ...

    @property
    def g(self) -> Any: ...

    @property
    def iterations(self) -> int: ...

    @property
    def gradient_norm(self) -> float: ...

    @property
    def criterion(self) -> float: ...

    def is_settled(self, relative: bool) -> bool:
        """Whether the guard of `Guarded` holds. If `relative`, it follows the tolerance."""


class StoppingTest(ABC):
    """Says when M1QN3 or VA35 has converged. A subclass needs only `met`.

    Under MPI it sees this rank's slices, and must be met on every rank.

    Examples
    --------
    >>> class Discrepancy(mo.StoppingTest):  # fit the data as far as their noise, and no further
    ...     def met(self, iterate):
    ...         return iterate.f <= 0.5
    >>> result = mo.M1QN3(stopping=Discrepancy()).minimize(rosenbrock, [-1.2, 1])
    >>> result.success, 0.1 < result.f <= 0.5
    (True, True)
    """

    needs_x_norm: ClassVar[bool] = False
    """Whether `criterion` reads ‖x‖."""

    unanimous: ClassVar[bool] = False
    """Whether `met` is the same on all ranks by construction, which spares a collective call."""

    relative: ClassVar[bool] = False
    """Whether the tolerance is a pure number, that says how much accuracy is wanted."""

    guarded: ClassVar[bool] = False
    """Whether the guard may declare success where rounding ends the descent first."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A new test is not known to be what its parent's was.
        for name in ("unanimous", "relative", "guarded") if "met" in vars(cls) else ():
            if name not in vars(cls):
                setattr(cls, name, False)

    @abstractmethod
    def met(self, iterate: Iterate) -> bool:
        """Whether to end here, with success. It sees x0 too, and has ``x``, ``f`` and ``g``."""

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        """The measure of progress that results and events show. By default ‖g‖ / ‖g(x0)‖."""
        return gradient_norm / initial_norm if initial_norm else math.inf
