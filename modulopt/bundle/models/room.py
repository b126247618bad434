"""From the weights of the cuts to a trial that is feasible, and a certificate over that set."""

from typing import NamedTuple

import numpy as np
from attrs import evolve

from modulopt._arrays import EPSILON, Vector
from modulopt.bundle.answers.feasibility import MARGIN
from modulopt.bundle.models.base import Model, Proposal
from modulopt.constraints.box import Box
from modulopt.constraints.polytope import Polytope
from modulopt.constraints.projection import Outcome, Projection, Projector
from modulopt.geometry.space import Space

_FLAT = 0.5  # of the gentler slope at the two ends
_MOST_TRIALS = 20
_ROUNDINGS = 200  # of its terms, below which an entry of G is 0


def clipped(
    space: Space, box: Box, outer: Box, x: Vector, reach: Vector, aggregate: Vector, error: float
) -> Proposal:
    """The step `reach` × `aggregate`, clipped, and its certificate over the box.

    What holds z back is a normal ν to the box, and ⟨ν, · − z⟩ ≤ 0 may be added to any cut. Over
    an `outer` box it may be positive, by as much as ν times the distance between the two.
    """
    step = reach * aggregate
    free, forced = piece_of(Box(box.lower - x, box.upper - x), step)
    total = np.where(free, aggregate, forced / reach)
    normal, wall_error = total - aggregate, 0.0
    if outer is not box:
        between = np.where(step < 0, outer.lower - box.lower, outer.upper - box.upper)
        wall_error = space.dot(normal, np.where(free | np.isnan(between), 0.0, between))
    return Proposal(box.project(x + step), total, error + space.dot(normal, forced), wall_error)


def piece_of(room: Box, step: Vector) -> tuple[Vector, Vector]:
    """The mask of the variables that `step` leaves inside, and the move of the others."""
    free = room.holds(step)
    return free, np.where(free, 0.0, room.project(step.copy()))


class DualPoint(NamedTuple):
    """Some weights of the cuts, by their G and E; the step that they give; and the dual's value."""

    aggregate: Vector
    error: float
    projection: Projection
    value: float


class _Tangent(NamedTuple):
    share: float
    value: float
    slope: float

    def meeting(self, other: "_Tangent") -> float:
        """With one that is farther on; or the middle, if rounding has put that outside."""
        width = other.share - self.share
        way = (other.value - self.value - other.slope * width) / (self.slope - other.slope)
        return self.share + (way if 0 < way < width else width / 2)


class Room:
    """The steps that a box and rows allow from the centre, for one subproblem.

    Feasibility cuts are moved a little inwards, so that rounding does not take a trial past them.
    """

    def __init__(self, model: Model, x: Vector, tau: float, inner: Box) -> None:
        space = model.space
        rows = model.rows
        assert rows is not None
        self._model = model
        self._x = x
        self._tau = tau
        self._inner = inner
        self._weights = np.full(space.size, space.metric.diagonal(), float)
        self.reach = model.times_metric(np.ones(space.size)) * -tau
        self._projector = Projector(model.variances())
        self._whole = Polytope.around(space, Box(inner.lower - x, inner.upper - x), rows, x)
        margins = MARGIN * (self._whole.sizes + abs(rows.upper))
        upper = self._whole.upper
        upper = np.where(rows.are_added, np.maximum(upper - margins, 0), upper)
        self.polytope = evolve(self._whole, upper=upper)
        known = model.cuts.multipliers
        self._start = None if known is None else tau * np.pad(known, (0, rows.count - known.size))

    def project(self, step: Vector) -> Projection:
        found = self._projector.project(self.polytope, step, self._start)
        if found.outcome is not Outcome.FOUND:
            found = self._projector.project(self.polytope, step)
        self._start = found.multipliers if found.outcome is Outcome.FOUND else None
        return found

    def dual_point(self, aggregate: Vector, error: float) -> DualPoint:
        found = self.project(self.reach * aggregate)
        d = found.step
        value = self._model.space.dot(aggregate - d / self.reach / 2, d) - error
        return DualPoint(aggregate, error, found, value)

    def highest_between(self, start: DualPoint, end: DualPoint) -> DualPoint:
        """Under a large τ the dual is nearly polyhedral, and its maximum is on a narrow piece
        between two planes. So each trial is where the tangents meet.
        """
        turn = end.aggregate - start.aggregate
        cost = end.error - start.error

        def tangent(share: float, point: DualPoint) -> _Tangent:
            slope = self._model.space.dot(turn, point.projection.step) - cost
            return _Tangent(share, point.value, slope)

        low = tangent(0.0, start)
        high = tangent(1.0, end)
        if not low.slope > 0:
            return start
        flat = _FLAT * min(low.slope, -high.slope)
        point = end
        for _ in range(_MOST_TRIALS if high.slope < 0 else 0):
            share = low.meeting(high)
            point = self.dual_point(start.aggregate + share * turn, start.error + share * cost)
            new = tangent(share, point)
            if abs(new.slope) <= flat:
                break
            low, high = (new, high) if new.slope > 0 else (low, new)
        return point

    def proposal(self, point: DualPoint) -> Proposal:
        """A row a·z ≤ b adds μ (a·z − b) ≤ 0 to the aggregate cut, for any μ ≥ 0."""
        model = self._model
        rows = self.polytope.rows
        aggregate = point.aggregate
        multipliers = point.projection.multipliers / self._tau
        model.cuts.multipliers = multipliers
        normal_sizes = rows.combined_sizes(multipliers) / self._weights
        total = aggregate + rows.combined(multipliers) / self._weights
        total *= abs(total) > _ROUNDINGS * EPSILON * (abs(aggregate) + normal_sizes)
        error = point.error + float(multipliers @ self._whole.limits(multipliers))
        inner = self._inner
        found = clipped(model.space, inner, model.box or inner, self._x, self.reach, total, error)
        return found._replace(point=self._polished(found.point), normal_sizes=normal_sizes)

    def _polished(self, point: Vector) -> Vector:
        """The step is a difference of large terms, which a second projection makes feasible."""
        step = point - self._x
        found = self._projector.project(self.polytope, step)
        if found.outcome is not Outcome.FOUND:
            return self._x.copy()
        return self._inner.project(point + (found.step - step))
