"""The base class of preconditioners, and the pair that they learn from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from modulopt._arrays import Vector
from modulopt._subclassing import Subclassable, forget_short_cuts
from modulopt.geometry.space import Space


class Pair(NamedTuple):
    """A step and the change that it made in the gradient, after any ``correct_pairs``.

    Attributes
    ----------
    s, y : ndarray
        To be read only, and copied if they are kept.
    curvature : float
        ⟨y, s⟩, which is positive.
    scaling : float
        Oren and Spedicato's factor ⟨y, s⟩ / ⟨y, y⟩.
    """

    s: Vector
    y: Vector
    curvature: float
    scaling: float


class Preconditioner(Subclassable, ABC):
    """The first guess H⁰ of the inverse Hessian, which the stored pairs then correct.

    H⁰ must be self-adjoint and positive in the solver's inner product. A subclass needs only
    `apply`. What it learns from the pairs goes in the state that `update` returns.

    Examples
    --------
    >>> class LastCurvature(mo.Preconditioner):
    ...     def update(self, state, space, pair):
    ...         return space.dot(pair.s, pair.s) / pair.curvature
    ...     def apply(self, state, space, v):
    ...         return v if state is None else state * v
    >>> mo.M1QN3(preconditioner=LastCurvature()).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    needs_basis: ClassVar[bool] = False
    """Whether this part calls ``space.ctonb`` or ``space.scale``."""

    takes_bounds: ClassVar[bool] = False
    """Whether H⁰ is diagonal, so that bounds can be met by projection, which is cheaper."""

    may_be_singular: ClassVar[bool] = False
    """Whether H⁰ may have a null space by design, so that x is sought within its range."""

    is_prior: ClassVar[bool] = False
    """Whether H⁰ is δ times a fixed matrix, and the state is δ. The solver then chooses δ from
    what `update` gave for all the stored pairs."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # What a parent knew of its own matrix, or of its own state, no longer holds.
        forget_short_cuts(cls, Preconditioner, ["apply"], ["apply_inverse"])
        forget_short_cuts(cls, Preconditioner, ["update"], ["is_prior"])

    def check(self, space: Space) -> None:
        """Raise ValueError if this part cannot serve a new run in `space`."""

    def start(self, space: Space) -> Any:
        """The state before any pair: None, a number, an array, or an attrs instance of those."""
        return None

    def update(self, state: Any, space: Space, pair: Pair) -> Any:
        """The state after a new pair. It may be the old one, changed in place."""
        return state

    @abstractmethod
    def apply(self, state: Any, space: Space, v: Vector) -> Vector:
        """H⁰ v. It may be formed in `v`."""

    def apply_inverse(self, state: Any, space: Space, step: Vector) -> Vector | None:
        """The partial derivatives that H⁰ maps to `step`, which must not be changed; or None.

        With them, a subproblem over a box takes fewer products.
        """
        return None

    @property
    def by_default(self) -> bool:
        """Whether the solver chose this part, and may choose another that suits the problem."""
        return False

    @property
    def supplied(self) -> bool:
        """Whether the state is a diagonal that the user supplies at each iterate."""
        return False

    def source(self) -> Callable[[Vector], ArrayLike] | None:
        """The function of x that supplies it, or None if ``run.tell_diagonal`` does."""
        return None

    def report(self, state: Any) -> tuple[float | None, Vector | None]:
        """For listeners: the last fitting factor, and a copy of H⁰'s diagonal, if it has them."""
        return None, None
