"""Applies the learnt metric of learning.py to a run's model, and takes it back."""

import numpy as np

from modulopt._arrays import Vector
from modulopt.bundle.metric import proximal
from modulopt.bundle.metric.learning import UnitLearner, Units
from modulopt.bundle.models.base import Model
from modulopt.bundle.state import BundleState
from modulopt.running.method import Progress

# Of |f| or its gain. With no such rise, the side of a narrow valley passes for a wall.
_WALL = 10.0


class Rescaling:
    """One that `learns` nothing keeps the diagonal that a save or a warm start gives it."""

    def __init__(self, progress: Progress, state: BundleState, model: Model, learns: bool) -> None:
        self._progress = progress
        self._state = state
        self._model = model
        self._learner = None
        model.learnt = state.units.diagonal
        space = model.space
        if learns and (weights := space.metric.diagonal()) is not None:
            if model.metric.diagonal is not None:
                weights = weights * proximal.times(model.metric, space, np.ones(space.size))
            self._learner = UnitLearner(space, weights, state.units)

    def inherit(self, units: Units) -> None:
        self._state.units = units
        if self._learner is not None:
            self._learner.units = units
        if units.diagonal is not None:
            self._model.rescale(units.diagonal)

    def forget(self) -> None:
        """Learn from the beginning."""
        if self._learner is not None:
            self._state.units = Units()
            self._learner.units = self._state.units
            self._model.learnt = None

    def observe(self, g: Vector) -> bool:
        """Learn from an answer whose cut is in the model. Say whether the metric has changed."""
        learner = self._learner
        if learner is None or (wanted := learner.observe(g, self._model.entry_sizes(g))) is None:
            return False
        learner.note_plain_step(self._state.step.proximal)
        typical = self._model.typical_subgradient()
        before = learner.norm(typical, learner.units.diagonal)
        after = learner.norm(typical, wanted)
        if not 0 < after < np.inf:
            return False
        learner.adopt(wanted, (before / after) ** 2, g)
        self._model.rescale(learner.units.diagonal)
        return True

    def retreat(self, f: float, g: Vector | None) -> bool:
        """Go back to the plain metric, if the learnt one has led to a failure or up a wall.

        Or if it hampers the steps under max_step: the variable with the least slope uses up the
        limit in crossing its minimum, and the others hardly move.
        """
        learner = self._learner
        state = self._state
        if learner is None or state.units.diagonal is None:
            return False
        if g is not None and not (self._is_hampered(g) or self._is_up_a_wall(f, g)):
            return False
        learner.reset()
        state.step.restart(state.units.plain_tau)
        self._model.rescale(None)
        return True

    def _is_up_a_wall(self, f: float, g: Vector) -> bool:
        assert self._learner is not None
        now = self._progress
        depth = min(abs(now.f), self._state.trail.initial_f - now.f)
        return f - now.f > _WALL * depth and self._learner.is_far_steeper(g, now.g)

    def _is_hampered(self, g: Vector) -> bool:
        """Whether max_step has cut the step short, and its longest entry has overshot even so."""
        if not self._state.step.capped:
            return False
        d = self._state.pending.d
        space = self._model.space
        longest = abs(d) == space.norm(d, "sup")
        return space.any(bool((g[longest] * d[longest] > 0).any()))
