"""The nearest step in a polytope: min Σ (dᵢ − vᵢ)² / 2Vᵢ, by Newton's method on the multipliers.

With u = v − V Aᵀλ, the step is u clipped to the box. The dual is concave and piecewise quadratic in
λ, which is positive at an upper limit. u is updated by its increments, and never formed anew from
λ, so that each step also refines the last.
"""

import enum
from typing import NamedTuple

import numpy as np

from modulopt._arrays import EPSILON, Matrix, Vector
from modulopt.constraints.multipliers import RIDGE, newton_step
from modulopt.constraints.polytope import ACTIVE, Polytope

_MET = 20 * EPSILON  # of a row's terms
_MET_AT_LAST = 2e4 * EPSILON  # of its largest plausible ones, once the errors no longer halve
_SHARE_OF_V = 0.05  # the rounding of v, which the increments do not remove
_MOST_STEPS = 100
_ALL_CLIPPED = 1e-3  # of a row's whole square, which stands in where none of its variables is free
_SMOOTHING = 3  # times a step that fell short: the range over which `clip` is taken as a ramp
_STEEP, _OVERSHOT = 0.1, -1e-3  # the range of the dual's slope, over its first, that ends a search
_MOST_TRIALS = 60
_GROWTH = 10
_NULL = 1e-10  # of its terms, for an entry of a combination of dependent rows
_SURELY = 1e-8  # of its terms, by which that combination must be off, to prove a set empty
_ROUNDINGS = 200  # of its terms, below which an entry of a projected derivative is 0


class Outcome(enum.Enum):
    FOUND = enum.auto()
    EMPTY = enum.auto()  # as Farkas's lemma proves
    GAVE_UP = enum.auto()


class Projection(NamedTuple):
    step: Vector
    multipliers: Vector
    free: Vector  # the mask of the variables that the box does not hold
    outcome: Outcome


class Projector:
    """`variances` are the Vᵢ."""

    def __init__(self, variances: Vector) -> None:
        self.variances = variances
        self._squares: Vector | None = None  # A V Aᵀ's diagonal

    def project(
        self,
        polytope: Polytope,
        v: Vector,
        start: Vector | None = None,
        most_steps: int = _MOST_STEPS,
        may_be_empty: bool = False,
    ) -> Projection:
        """`start` is a guess of the multipliers."""
        space = polytope.space
        rows = polytope.rows
        box = polytope.box
        multipliers = np.zeros(rows.count)
        if start is not None:
            multipliers = np.where(np.isfinite(polytope.limits(start)), start, 0.0)
        u = v - self.variances * rows.combined(multipliers) if multipliers.any() else v.copy()
        movable = box.lower < box.upper
        least_errors = np.full(rows.count, np.inf)
        null = np.zeros(rows.count)
        short_step: Vector | None = None
        outcome = Outcome.GAVE_UP
        for steps_left in reversed(range(most_steps + 1)):
            d = u.clip(box.lower, box.upper)
            free = (d == u) & movable
            values = rows.times(space, d)
            limits = polytope.limits(multipliers, values.clip(polytope.lower, polytope.upper))
            errors = abs(values - limits)
            unmet = errors > _MET * polytope.sizes
            if unmet.any():
                terms = rows.sizes(space, abs(d) + _SHARE_OF_V * abs(v) * free)
                unmet = errors > _MET * (polytope.sizes + terms)
            has_stalled = not (errors < least_errors / 2)[unmet].any()
            if not unmet.any() or (has_stalled and self._is_near(polytope, d, errors, null)):
                outcome = Outcome.FOUND
                break
            if not steps_left or not np.isfinite(errors).all():
                break
            least_errors = np.where(unmet, np.minimum(least_errors, errors), least_errors)
            values = np.where(unmet, values, limits)
            gram = self._gram(
                polytope, free if short_step is None else _ramp(polytope, u, short_step)
            )
            change = newton_step(gram, values, multipliers, polytope.lower, polytope.upper)
            null = _null_combination(gram, change)
            if may_be_empty and _proves_empty(polytope, null if null.any() else change):
                outcome = Outcome.EMPTY
                break
            pull = rows.combined(change)
            move = self.variances * pull
            length = _search(polytope, u, d, pull, move, values, multipliers, change)
            if length != 1:
                move *= length
            u -= move
            multipliers = _moved(multipliers, change, length)
            short_step = move if length < 1 else None
        return Projection(d, multipliers, free, outcome)

    def tangent(self, cone: Polytope, derivative: Vector, start: Vector | None) -> Projection:
        """For its `step`, the projected derivative g + Aᵀλ, which is 0 where the box holds.

        Its norm is at least the true one, even if the multipliers were not found.
        """
        found = self.project(cone, -self.variances * derivative, start)
        projected = -found.step / self.variances
        terms = abs(derivative) + cone.rows.combined_sizes(found.multipliers)
        projected *= abs(projected) > _ROUNDINGS * EPSILON * terms
        return found._replace(step=projected)

    def _gram(self, polytope: Polytope, shares: Vector) -> Matrix:
        gram = polytope.rows.gram(polytope.space, self.variances * shares)
        if (clipped := np.flatnonzero(gram.diagonal() <= 0)).size:
            if self._squares is None:
                self._squares = polytope.rows.gram(polytope.space, self.variances).diagonal()
            squares = self._squares[clipped]
            gram[clipped, clipped] = np.where(squares > 0, _ALL_CLIPPED * squares, 1.0)
        return gram

    def _is_near(self, polytope: Polytope, d: Vector, errors: Vector, null: Vector) -> bool:
        """A row with the limit 0, whose terms are all near 0, has no tolerance of its own.

        And the dependent rows of a `null` combination share their rounding errors.
        """
        space = polytope.space
        deviations = np.sqrt(self.variances)
        terms = polytope.rows.sizes(space, deviations) * space.norm(d / deviations, "sup")
        excess = errors - (ACTIVE * polytope.sizes + _MET_AT_LAST * terms)
        return bool((excess[null == 0] <= 0).all() and abs(null) @ excess <= 0)


def _ramp(polytope: Polytope, u: Vector, step: Vector) -> Vector:
    """The secant of `clip` around u, which foresees the variables that are about to change side."""
    low, high = polytope.box.lower, polytope.box.upper
    width = _SMOOTHING * abs(step)
    inside = np.minimum(high - u, width) + np.minimum(u - low, width)
    unmoved = ((low <= u) & (u <= high) & (low < high)).astype(float)
    return np.asarray(np.divide(inside, 2 * width, where=width > 0, out=unmoved).clip(0, 1))


def _moved(multipliers: Vector, change: Vector, length: float) -> Vector:
    moved = multipliers + length * change
    return np.where(abs(moved) <= 4 * EPSILON * abs(multipliers), 0.0, moved)


def _search(
    polytope: Polytope,
    u: Vector,
    d: Vector,
    pull: Vector,
    move: Vector,
    values: Vector,
    multipliers: Vector,
    change: Vector,
) -> float:
    """The share of a `change` in λ at which the dual is nearly flat. `pull` is Aᵀ times it."""
    box = polytope.box

    def slope_by_rows(signs: Vector) -> float:
        limits = polytope.limits(np.where(change != 0, signs, 0.0))
        return float(change @ (values - limits))

    def slope(length: float) -> float:
        moved = _moved(multipliers, change, length)
        step = (u - length * move).clip(box.lower, box.upper)
        step -= d
        signs = np.where(moved != 0, moved, multipliers)
        return slope_by_rows(signs) + polytope.space.pairing(pull, step)

    first = slope_by_rows(np.where(multipliers != 0, multipliers, change))
    if not first > 0:
        return 1.0
    shrinking = multipliers * change < 0
    shrinking &= polytope.lower < polytope.upper
    longest = max(float((-multipliers[shrinking] / change[shrinking]).min(initial=np.inf)), 1.0)
    low, low_slope = 0.0, first
    high, high_slope = np.inf, 0.0
    length = 1.0
    for trial in range(_MOST_TRIALS):
        found = slope(length)
        if _OVERSHOT * first <= found <= _STEEP * first or (found > 0 and length >= longest):
            return length
        if found > 0:
            low, low_slope = length, found
        else:
            high, high_slope = length, found
        if high == np.inf:
            if trial == _MOST_TRIALS // 4:
                break  # the polytope may be empty
            length = min(_GROWTH * length, longest)
        elif trial % 3 == 2:
            length = np.sqrt(low * high) if low else high / _GROWTH**2
        else:
            length = low + (high - low) * low_slope / (low_slope - high_slope)
    return low or length


def _null_combination(gram: Matrix, change: Vector) -> Vector:
    """Where dependent rows disagree, one inverse iteration leaves only their null combination."""
    used = np.flatnonzero(change)
    units = np.sqrt(gram.diagonal()[used])
    scaled = change[used] * units
    block = gram[np.ix_(used, used)] / units / units[:, None]
    if not scaled @ block @ scaled < _NULL * (scaled @ scaled):
        return np.zeros_like(change)
    scaled = np.linalg.solve(block + RIDGE * np.eye(used.size), scaled)
    pure = np.zeros_like(change)
    pure[used] = scaled * (abs(scaled) > _NULL * abs(scaled).max()) / units
    return pure


def _proves_empty(polytope: Polytope, weights: Vector) -> bool:
    """Whether this combination of the rows is beyond its limit on the whole box."""
    weights = np.where(np.isfinite(polytope.limits(weights)), weights, 0.0)
    limits = polytope.limits(weights)
    row = polytope.rows.combined(weights)
    row *= abs(row) > _NULL * polytope.rows.combined_sizes(weights)
    corner = np.where(row > 0, polytope.box.lower, np.where(row < 0, polytope.box.upper, 0.0))
    least, terms = polytope.space.allreduce(float(row @ corner), float(abs(row) @ abs(corner)))
    rounding = _SURELY * (terms + abs(weights) @ (abs(limits) + polytope.sizes))
    return bool(least > weights @ limits + rounding)
