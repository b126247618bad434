"""The matrix H⁰ from which the BFGS updates start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from attrs import define, field, frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, in_chunks, positive_vector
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


class Preconditioner(ABC):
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

    def start(self, space: Space) -> Any:
        """The state before any pair: None, a number, an array, or an attrs instance of those."""
        return None

    def update(self, state: Any, space: Space, pair: Pair) -> Any:
        """The state after a new pair. It may be the old one, changed in place."""
        return state

    @abstractmethod
    def apply(self, state: Any, space: Space, v: Vector) -> Vector:
        """H⁰ v. It may be formed in `v`."""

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


@frozen
class ScalarPreconditioner(Preconditioner):
    """H⁰ = δ I, with δ = ⟨y, s⟩ / ⟨y, y⟩ from the newest pair: M1QN3's SIS mode.

    Examples
    --------
    >>> mo.M1QN3(preconditioner=mo.ScalarPreconditioner()).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    def start(self, space: Space) -> float:
        return 1.0

    def update(self, state: float, space: Space, pair: Pair) -> float:
        return pair.scaling

    def apply(self, state: float, space: Space, v: Vector) -> Vector:
        v *= state
        return v


@define
class DiagonalState:
    hessian: Vector | None = None  # B = 1 / D, in which the update has no division
    fit: float = 1.0
    drift: float = 0.0  # Σ |log fit| since the entries were last confined


@frozen
class DiagonalPreconditioner(Preconditioner):
    """H⁰ = D, a diagonal matrix in the orthonormal basis, learnt from the pairs: the DIS mode.

    At each pair D is scaled to fit the Rayleigh quotient ⟨D y, y⟩ = ⟨y, s⟩, and its inverse is
    then replaced by the diagonal of its BFGS update (Gilbert and Lemaréchal, 1989).

    Examples
    --------
    >>> weights = np.logspace(0, 4, 200)
    >>> def fun(x):
    ...     return weights @ x**2, 2 * weights * x
    >>> diagonal, scalar = (
    ...     mo.M1QN3(preconditioner=part).minimize(fun, np.ones(200)).simulations
    ...     for part in (mo.DiagonalPreconditioner(), mo.ScalarPreconditioner())
    ... )
    >>> diagonal < scalar / 2
    True
    """

    needs_basis: ClassVar[bool] = True

    def start(self, space: Space) -> DiagonalState:
        return DiagonalState()

    def update(self, state: DiagonalState, space: Space, pair: Pair) -> DiagonalState:
        if state.hessian is None:
            state.hessian = np.full(space.size, 1 / pair.scaling, space.dtype)
        b, s, y = state.hessian, space.ctonb(pair.s), space.ctonb(pair.y)
        ydy, sbs = space.coordinate_sums(lambda b, s, y: ((y / b, y), (s * b, s)), b, s, y)
        if not (0 < ydy < math.inf and 0 < sbs < math.inf):
            return DiagonalState(np.full_like(b, 1 / pair.scaling))
        state.fit = pair.curvature / ydy
        for b_, s_, y_ in in_chunks(b, s, y):
            _update(b_, s_, y_, state.fit, sbs, pair.curvature, space.epsilon)
        _confine(state, b, pair.scaling, space.epsilon)
        return state

    def apply(self, state: DiagonalState, space: Space, v: Vector) -> Vector:
        return v if state.hessian is None else space.scale(v, np.divide, state.hessian)

    def report(self, state: DiagonalState) -> tuple[float, Vector | None]:
        return state.fit, None if state.hessian is None else 1 / state.hessian


def _update(b: Vector, s: Vector, y: Vector, fit: float, sbs: float, ys: float, eps: float) -> None:
    """bᵢ ← (bᵢ / fit) (1 − bᵢ sᵢ² / ⟨B s, s⟩) + yᵢ² / ⟨y, s⟩, in place."""
    work = s * b
    work *= s
    # Taken from a hair more than the sum it is part of, a term leaves a positive entry.
    np.subtract(sbs * (1 + 8 * eps), work, out=work)
    work *= 1 / (fit * sbs)
    b *= work
    np.multiply(y, 1 / math.sqrt(ys), out=work)
    work *= work
    b += work


def _confine(state: DiagonalState, b: Vector, scaling: float, eps: float) -> None:
    """Keep in range the entries of variables that never move, which only the fits rescale."""
    state.drift += abs(math.log(state.fit))
    if state.drift > -math.log(eps):
        np.clip(b, eps**2 / scaling, 1 / (eps**2 * scaling), out=b)
        state.drift = 0.0


def _diagonal(value: ArrayLike | Callable[[Vector], ArrayLike] | None) -> Any:
    return value if value is None or callable(value) else positive_vector(value, "diagonal")


@frozen(eq=False)
class UserDiagonal(Preconditioner):
    """H⁰ is a diagonal matrix, in the orthonormal basis, that the user provides.

    The reciprocals of the Hessian's diagonal are often a good choice. Scale matters: the solver
    does not rescale H⁰.

    Parameters
    ----------
    diagonal : array_like, callable or None
        Positive entries, or a function that computes them from each iterate x. With None, the
        run waits for ``tell_diagonal`` at each iterate.

    Examples
    --------
    >>> run = mo.VA35(preconditioner=mo.UserDiagonal()).start([1.0, 2.0])
    >>> while not run.done:
    ...     x = run.ask()
    ...     if run.needs_diagonal:
    ...         run.tell_diagonal(1 / np.cosh(x))
    ...     else:
    ...         run.tell(np.cosh(x).sum(), np.sinh(x))
    >>> run.result.success
    True
    """

    diagonal: Vector | Callable[[Vector], ArrayLike] | None = field(
        default=None, converter=_diagonal
    )

    needs_basis: ClassVar[bool] = True

    @property
    def supplied(self) -> bool:
        return not isinstance(self.diagonal, np.ndarray)

    def source(self) -> Callable[[Vector], ArrayLike] | None:
        return self.diagonal if callable(self.diagonal) else None

    def start(self, space: Space) -> None:
        if isinstance(self.diagonal, np.ndarray):
            space.flatten(self.diagonal, "the preconditioner's diagonal")

    def apply(self, state: Vector | None, space: Space, v: Vector) -> Vector:
        entries = self.diagonal if isinstance(self.diagonal, np.ndarray) else state
        return v if entries is None else space.scale(v, np.multiply, entries)
