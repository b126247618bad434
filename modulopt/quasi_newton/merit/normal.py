"""The normal step d₀: the shortest one that meets the linearised rows, or comes near to them.

Far from the feasible set those rows may contradict each other, or ask for an absurd step. They are
then made elastic: row i may be off by σ (J V Jᵀ)ᵢᵢ λᵢ, as in Levenberg and Marquardt's method.
"""

import math
from typing import NamedTuple

import numpy as np
from attrs import define, evolve

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.constraints.polytope import Polytope
from modulopt.constraints.projection import Outcome, Projection, Projector
from modulopt.constraints.rows import Rows
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.space import Space

_RADIUS = 10  # times ‖x‖, or the longest step so far
_LEAST_ELASTICITY = 1e-4
_LOOSENING = 10
_TIGHTENING = 100
_CUT_SHORT = 0.1  # a t that shows the rows to be poorly linearised
_REGROWTH = 2
# The share of the variables that a step may newly take to a bound. Without the rule, shooting
# problems take over a third more simulations.
_INTO_THE_BOX = 0.25
_WELL_PREDICTED = 0.03  # the error of the linearised rows, over the fall that they predicted


class NormalStep(NamedTuple):
    step: Vector
    multipliers: Vector
    room: Polytope  # with its limits widened, so that it holds the step


@define
class Trust:
    """In the linearised rows."""

    elasticity: float = 0.0  # σ
    longest: float = 0.0  # step
    predicts_well: bool = False
    cut_to: float = math.inf  # the length of the last step, if its search cut it short

    def radius(self, x_length: float) -> float:
        """R, which no step may exceed."""
        return _RADIUS * (max(x_length, self.longest) or 1.0)

    def normal_step(
        self, room: Polytope, curved: Vector, projector: Projector, radius: float
    ) -> NormalStep:
        """`curved` is the mask of the nonlinear rows."""
        space = room.space
        step = np.zeros(space.size)
        if not ((room.lower > 0) | (room.upper < 0))[curved].any():
            return NormalStep(step, np.zeros(curved.size), room)
        while True:
            found = _elastic_projection(room, curved, projector, self.elasticity)
            is_found = found.outcome is Outcome.FOUND
            if (is_found and space.norm(found.step) <= radius) or self.elasticity >= 1:
                break
            self._loosen()
        if is_found:
            step = found.step
        is_halved = not self.predicts_well and _runs_into_the_box(room, step)
        if is_halved:
            step /= 2
        if self.elasticity or is_halved:
            room = _widened(room, curved, step)
        return NormalStep(step, found.multipliers * is_found, room)

    def shortening(self, length: float, normal_length: float) -> float | None:
        """The factor for W, if the search would have to cut a step of this `length` short again.

        That would cut its normal part too, so that the run would never come back to the rows.
        """
        limit = _REGROWTH * max(self.cut_to, normal_length)
        return limit / length if normal_length and length > limit else None

    def _loosen(self) -> None:
        self.elasticity = min(max(_LOOSENING * self.elasticity, _LEAST_ELASTICITY), 1.0)

    def note(self, share: float, length: float, normal_length: float, error: float) -> None:
        """After a step of this `length`, which was a `share` of the whole.

        `error` is that of the linearised rows, over the fall in violation that they predicted.
        """
        self.longest = max(self.longest, length)
        self.cut_to = length if share < _CUT_SHORT else math.inf
        self.predicts_well = error < _WELL_PREDICTED
        if share < _CUT_SHORT and length < normal_length:
            self._loosen()
        elif share >= 1:
            tighter = self.elasticity / _TIGHTENING
            self.elasticity = tighter if tighter >= _LEAST_ELASTICITY else 0.0


def _elastic_projection(
    room: Polytope, curved: Vector, projector: Projector, elasticity: float
) -> Projection:
    """Each nonlinear row gets a free variable, which belongs to the first rank."""
    space = room.space
    rows = room.rows
    if not elasticity:
        return projector.project(room, np.zeros(space.size), may_be_empty=True)
    squares = rows.gram(space, projector.variances).diagonal()
    own = np.flatnonzero(curved & (space.comm.rank == 0))
    variances = np.append(projector.variances, elasticity * np.where(squares > 0, squares, 1)[own])
    matrix = np.hstack([rows.matrix, np.eye(rows.count)[:, own]])
    free = np.full(own.size, np.inf)
    longer = evolve(
        room,
        space=Space(Euclidean(), variances.shape, space.dtype, team=space.comm),
        box=Box(
            np.append(np.broadcast_to(room.box.lower, space.size), -free),
            np.append(np.broadcast_to(room.box.upper, space.size), free),
        ),
        rows=Rows(matrix, rows.lower, rows.upper, rows.counts),
    )
    found = Projector(variances).project(longer, np.zeros(variances.size))
    return found._replace(step=found.step[: space.size])


def _runs_into_the_box(room: Polytope, step: Vector) -> bool:
    arrives = (step != 0) & ((step <= room.box.lower) | (step >= room.box.upper))
    arriving, unknowns = room.space.allreduce(int(arrives.sum()), step.size)
    return arriving > _INTO_THE_BOX * unknowns


def _widened(room: Polytope, curved: Vector, step: Vector) -> Polytope:
    values = room.rows.times(room.space, step)
    lower = np.where(curved, np.minimum(room.lower, values), room.lower)
    upper = np.where(curved, np.maximum(room.upper, values), room.upper)
    return evolve(room, lower=lower, upper=upper)
