"""A diagonal H⁰, learnt from the pairs."""

import math
from typing import ClassVar

import numpy as np
from attrs import define, field, frozen

from modulopt._arrays import Vector, in_chunks
from modulopt.geometry.space import Space
from modulopt.preconditioners.base import Pair, Preconditioner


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
    >>> diagonal < 0.75 * scalar
    True
    """

    _by_default: bool = field(default=False, kw_only=True, eq=False, repr=False)

    needs_basis: ClassVar[bool] = True
    takes_bounds: ClassVar[bool] = True

    @property
    def by_default(self) -> bool:
        return self._by_default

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
        if limits := safeguard_bounds(state, pair.scaling, space.epsilon):
            np.clip(b, *limits, out=b)
        return state

    def apply(self, state: DiagonalState, space: Space, v: Vector) -> Vector:
        return v if state.hessian is None else space.scale(v, np.divide, state.hessian)

    def apply_inverse(self, state: DiagonalState, space: Space, step: Vector) -> Vector:
        if state.hessian is not None:
            step = space.scale(step.copy(), np.multiply, state.hessian)
        return space.derivative(step)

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


def safeguard_bounds(
    state: DiagonalState, scaling: float, eps: float
) -> tuple[float, float] | None:
    """Now and then, a range for the entries: the fits alone rescale those that never move."""
    state.drift += abs(math.log(state.fit)) if state.fit else math.inf
    if state.drift <= -math.log(eps):
        return None
    state.drift = 0.0
    return eps**2 / scaling, 1 / (eps**2 * scaling)
