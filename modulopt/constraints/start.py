"""Moves a starting point into the set that a box and some rows leave."""

import numpy as np
from attrs import evolve

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.constraints.polytope import ACTIVE, Polytope
from modulopt.constraints.projection import Outcome, Projector
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space

_ROUNDS = 3  # a long step leaves a rounding error, which a short one removes


def metric_variances(space: Space) -> Vector:
    """The V of the projection that is orthogonal in a diagonal metric, or else the plain one."""
    weights = space.metric.diagonal()
    return np.ones(space.size) / (1.0 if weights is None else weights)


def make_feasible(space: Space, box: Box, rows: Rows, x: Vector) -> Outcome:
    """Move `x`, which is in the box, to the nearest point that meets the rows, if one is found."""
    with np.errstate(all="ignore"):
        outcome = _move(space, box, rows, x, metric_variances(space))
        if outcome is Outcome.GAVE_UP:
            outcome = _move(space, box, rows, x, _balancing_variances(space, rows))
    return outcome


def _move(space: Space, box: Box, rows: Rows, x: Vector, variances: Vector) -> Outcome:
    projector = Projector(variances)
    for rounds in range(_ROUNDS):
        polytope = Polytope.around(space, box.around(x), rows, x)
        if (polytope.lower <= 0).all() and (polytope.upper >= 0).all():
            break
        found = projector.project(polytope, np.zeros(space.size), may_be_empty=not rounds)
        if found.outcome is not Outcome.FOUND:  # rounded bounds may just miss a vertex
            slack = (ACTIVE + space.epsilon) * rows.sizes(space, abs(x + found.step))
            wider = evolve(polytope, lower=polytope.lower - slack, upper=polytope.upper + slack)
            found = projector.project(wider, np.zeros(space.size), may_be_empty=not rounds)
        if found.outcome is not Outcome.FOUND:
            return Outcome.FOUND if rounds else found.outcome
        x += found.step
        box.project(x)
    return Outcome.FOUND


def _balancing_variances(space: Space, rows: Rows) -> Vector:
    """Those in which the columns of A are alike, for variables in mixed units."""
    columns = np.ones(space.size)
    for _ in range(_ROUNDS):
        sizes = rows.sizes(space, 1 / columns)
        columns = rows.combined_sizes(1 / np.where(sizes > 0, sizes, np.inf))
        columns[columns == 0] = 1.0
    return np.asarray(columns**-2)
