"""The base class of stopping tests, what they see, and how they combine."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import numpy as np
from attrs import frozen

from modulopt._subclassing import Subclassable, forget_short_cuts
from modulopt.geometry.space import Space
from modulopt.stopping.guard import Guard

KEPT_VALUES = 100  # of f, at least


class Iterate(Protocol):
    """What a stopping test sees. It stays true if it is kept.

    Attributes
    ----------
    x, f, g
        The iterate and the simulator's answer there, read-only and in the form of x0.
    iterations : int
        The number that led to it.
    past_f : tuple of float
        f at the earlier iterates, the newest last. At least 100 are kept, and saved with the run.
    gradient_norm : float
        ‖g‖, in the solver's ``norm``. With bounds, g is projected first.
    criterion, tolerance : float
        What the test's `criterion` gave, and the solver's ``tolerance``.
    """

    @property
    def space(self) -> Space: ...

    @property
    def tolerance(self) -> float: ...

    @property
    def x(self) -> Any: ...

    @property
    def f(self) -> float: ...

    @property
    def g(self) -> Any: ...

    @property
    def iterations(self) -> int: ...

    @property
    def past_f(self) -> tuple[float, ...]: ...

    @property
    def gradient_norm(self) -> float: ...

    @property
    def criterion(self) -> float: ...

    def is_settled(self, relative: bool) -> bool:
        """Whether the guard of `Guarded` holds. If `relative`, it follows the tolerance."""

    def guard(self, relative: bool) -> Guard:
        """The measures on which that answer rests."""

    def seen_by(self, test: "StoppingTest") -> "Iterate":
        """The same iterate, with the criterion of another test."""

    def meets(self, test: "StoppingTest") -> bool:
        """Whether another test is met here, on every rank."""


class StoppingTest(Subclassable, ABC):
    """Says when a run has converged. A subclass needs only `met`.

    Tests combine: ``a | b`` is met when either is, and ``a & b`` when both are. A test may serve
    many runs, so it should keep nothing on itself: ``iterate.past_f`` has the history of f. Under
    MPI it sees this rank's slices, and must be met on every rank.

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

    needs_small_criterion: ClassVar[bool] = False
    """Whether it is met only with the criterion within the tolerance, and not asked before."""

    needs_past_f: ClassVar[int] = 0
    """How many values `Iterate.past_f` must keep, if 100 are too few."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A new test is not known to be what its parent's was.
        known = "unanimous", "relative", "guarded", "needs_small_criterion", "explain"
        forget_short_cuts(cls, StoppingTest, ["met"], known)

    def __or__(self, other: "StoppingTest") -> "StoppingTest":
        return AnyOf((self, other)) if isinstance(other, StoppingTest) else NotImplemented

    def __and__(self, other: "StoppingTest") -> "StoppingTest":
        return AllOf((self, other)) if isinstance(other, StoppingTest) else NotImplemented

    @abstractmethod
    def met(self, iterate: Iterate) -> bool:
        """Whether to end here, with success. It is asked once at each iterate, and x0 is one."""

    def explain(self, iterate: Iterate) -> str:
        """A sentence for the result's message: what was measured, its value and its limit."""
        return f"{type(self).__name__} is {'met' if iterate.meets(self) else 'not met'}."

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        """The measure of progress that results and events show. By default ‖g‖ / ‖g(x0)‖."""
        return gradient_norm / initial_norm if initial_norm else math.inf


def checked_answer(test: StoppingTest, iterate: Iterate) -> bool:
    """Whether a test is met on every rank."""
    met = test.met(iterate.seen_by(test))
    if not isinstance(met, bool | np.bool_):
        raise TypeError(f"{type(test).__name__}.met must return True or False, not {met!r:.60}")
    return bool(met) if test.unanimous else not iterate.space.any(not met)


def explanation(test: StoppingTest, iterate: Iterate) -> str:
    """What a test has to say of an iterate."""
    return test.explain(iterate.seen_by(test))


@frozen(repr=False)
class Combination(StoppingTest):
    """Each member sees every iterate, and its own criterion."""

    members: tuple[StoppingTest, StoppingTest]

    unanimous: ClassVar[bool] = True
    sign: ClassVar[str]
    join: ClassVar["staticmethod[[list[bool]], bool]"]

    @property
    def needs_x_norm(self) -> bool:  # type: ignore[override]
        return any(member.needs_x_norm for member in self.members)

    @property
    def needs_past_f(self) -> int:  # type: ignore[override]
        return max(member.needs_past_f for member in self.members)

    @property
    def relative(self) -> bool:  # type: ignore[override]
        return self.join([member.relative for member in self.members])

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        """That of the first member which compares it with the tolerance."""
        first = max(leaves(self), key=lambda test: test.needs_small_criterion)
        return first.criterion(gradient_norm, initial_norm, x_norm)

    def met(self, iterate: Iterate) -> bool:
        return self.join([iterate.meets(member) for member in self.members])

    def explain(self, iterate: Iterate) -> str:
        """The members that decide: those that are met if the whole is, and else the others."""
        deciding = (test for test in self.members if iterate.meets(test) == iterate.meets(self))
        return " ".join(explanation(test, iterate) for test in deciding)

    def __repr__(self) -> str:
        return f"({self.members[0]!r} {self.sign} {self.members[1]!r})"


class AnyOf(Combination):
    sign = "|"
    join = staticmethod(any)


class AllOf(Combination):
    sign = "&"
    join = staticmethod(all)


def leaves(test: StoppingTest) -> list[StoppingTest]:
    """The tests that `|` and `&` have joined into this one."""
    if not isinstance(test, Combination):
        return [test]
    return [leaf for member in test.members for leaf in leaves(member)]
