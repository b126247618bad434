"""The model over a box, in the multipliers λ that give d = H (λ − g).

Each step finds its face on a sketch of H, and takes one product. Should that stall, conjugate
gradients on a face alternate with a projected search, as in primal.py.
"""

import math
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.geometry.conjugate_gradients import Operator, Step, iterates
from modulopt.quasi_newton.qp.extended import ExtendedModel
from modulopt.quasi_newton.qp.model import BACKTRACKING, LEFT, REDUCTION, Model, on_face
from modulopt.quasi_newton.qp.sketch import Sketch
from modulopt.quasi_newton.state import State

_LEFT_BY_SKETCH = 0.001  # with LEFT, `profile` on 1024 cells takes 25 simulations for 16
_SKETCHED_STEPS = 1000
_SLOWED = 0.1  # of the best step's gain: below it, conjugate gradients leave a face that is wrong
_SUFFICIENT = 1e-4
_WEIGHTS = 0.1 ** np.arange(2, 13)  # of the proximal steps, in turn
_RANK_PROBES = 200  # products, once in a run. Few ensembles have more members
_NO_CURVATURE = 1e-300


class _Face(NamedTuple):
    """The variables that have a multiplier, or are beyond a limit."""

    side: Vector  # +1 at a lower limit, −1 at an upper one, and else 0
    limits: Vector
    residual: Vector  # the way from d to them


class Dual:
    """It starts from the multipliers in `state`, and leaves its own there.

    Where H is singular, as an ensemble's is, a face may have no solution. It then makes proximal
    steps in λ (Rockafellar, 1976): each adds a `weight` times the variances to H.
    """

    def __init__(self, model: Model | ExtendedModel, g: Vector, room: Box, state: State) -> None:
        self._model = model
        self._g = g
        self._room = room
        self._state = state
        self._space = model.space
        self._dot = model.space.pairing
        self._least_resolved = self._space.epsilon**0.75  # a smaller eigenvalue is taken for 0
        self._variances = model.variances(state)
        self._spread = np.where(self._variances < np.inf, self._variances, 0.0)
        self._g_square = self._dot(self._spread * g, g)
        self._rounding = (10 * self._space.epsilon) ** 2 * self._g_square  # of d, squared
        self.multipliers = np.zeros_like(g) if state.multipliers is None else state.multipliers
        self._weight = 0.0

    def solve(self) -> tuple[Vector, bool]:
        if self._model.may_be_singular and not self._state.least_eigenvalue:
            self._probe_rank()
        if not self._is_singular:
            d, solved = self._descend()
        if self._is_singular:
            d, solved = self._by_proximal_steps()
        self._state.multipliers = self.multipliers if solved else None
        return d, solved

    @property
    def _is_singular(self) -> bool:
        may_be = self._model.may_be_singular and not self._weight
        return may_be and 0 < self._state.least_eigenvalue < self._least_resolved

    def _by_proximal_steps(self) -> tuple[Vector, bool]:
        """What is clipped from d leaves the range of H, so only an exact d will do."""
        for self._weight in _WEIGHTS:
            d, _ = self._descend()
            error = self._square(d - self._model.step(self.multipliers - self._g))
            if error <= self._rounding:
                break
        exact = error <= max(self._rounding, self._space.epsilon * self._square(d))
        # A decrease that rounding could explain lies outside the range too.
        real = -self._dot(self._g, d) > math.sqrt(self._rounding * self._g_square)
        return d * (exact and real), exact

    def _probe_rank(self) -> None:
        """A low rank must be known from the first step on, and no small face would show it."""
        random = np.random.default_rng(self._space.comm.rank)
        probed = self._model.probed()
        right = random.standard_normal(self._g.size) * np.sqrt(self._spread) * probed
        for _ in islice(self._iterates(on_face(probed, self._step), right), _RANK_PROBES):
            if self._is_singular:
                return
        if not self._is_singular:
            self._state.least_eigenvalue = 0.0  # a face's is larger

    def _iterates(self, operator: Operator, right: Vector) -> Iterator[Step]:
        """Conjugate gradients, which note the least curvature that they meet."""
        reduction = 1.0
        for step in iterates(operator, right, lambda r: r / self._variances, self._dot):
            self._note_eigenvalue(self._quotient(step.curvature, step.direction))
            yield step
            if (reduction := step.reduction) <= self._space.epsilon**2:
                return
        if reduction:
            self._state.least_eigenvalue = _NO_CURVATURE

    def _quotient(self, curvature: float, direction: Vector) -> float:
        return curvature / self._dot(self._spread * direction, direction)

    def _note_eigenvalue(self, quotient: float) -> None:
        self._state.least_eigenvalue = min(self._state.least_eigenvalue or math.inf, quotient)

    def _square(self, step: Vector) -> float:
        return self._dot(step / self._variances, step)

    def _step(self, v: Vector) -> Vector:
        image = self._model.step(v)
        return image + self._weight * self._spread * v if self._weight else image

    def _descend(self) -> tuple[Vector, bool]:
        d = self._model.step(self.multipliers - self._g)
        sketch = None if self._weight else Sketch(self._space, self._spread, self._room)
        for steps in count():
            face = self._face(d)
            feasible = np.where(face.side != 0, face.limits, self._room.project(d.copy()))
            if self._is_solved(d, face, feasible, _LEFT_BY_SKETCH if sketch else LEFT):
                return feasible, True
            if self._model.is_spent:
                break
            image = None
            if sketch and steps < _SKETCHED_STEPS:
                image = self._by_sketch(sketch, d, face)
            if image is None:
                sketch = None
                image = self._by_conjugate_gradients(face)
            if image is None or self._is_singular:
                break
            d += image
        return feasible, False

    def _limits(self, side: Vector) -> Vector:
        return np.where(side > 0, self._room.lower, np.where(side < 0, self._room.upper, 0.0))

    def _face(self, d: Vector) -> _Face:
        violated = np.subtract(d < self._room.lower, d > self._room.upper, dtype=float)
        side = np.where(self.multipliers != 0, np.sign(self.multipliers), violated)
        limits = self._limits(side)
        return _Face(side, limits, (limits - d) * (side != 0))

    def _is_solved(self, d: Vector, face: _Face, feasible: Vector, left: float) -> bool:
        """The dual's value bounds the model's decrease, of which a share may be `left`."""
        multipliers = self.multipliers
        most = self._dot(multipliers - self._g, d) / 2 - self._dot(multipliers, face.limits)
        enough = left * most * (self._weight**2 or self._state.least_eigenvalue)
        error = self._square(face.residual)
        return error <= self._rounding or (error <= enough and self._dot(self._g, feasible) < 0)

    # The two kinds of step. Each moves the multipliers, and returns the change in d.

    def _by_sketch(self, sketch: Sketch, d: Vector, face: _Face) -> Vector | None:
        present = self.multipliers
        if sketch.scale:
            wanted = sketch.multipliers(d, present, face.limits)
        else:
            wanted = present + face.residual / self._variances
            wanted[self._wrong(wanted, face.side)] = 0
        change = wanted - present
        image = self._step(change)
        curvature = self._dot(change, image)
        gain = self._dot(wanted, self._limits(wanted) - d) - self._dot(present, face.residual)
        if not curvature > 0:
            return None
        sketch.learn(change, image, curvature)
        # What the sketch has missed is softer than any product, but is no sign of a singular H.
        self._note_eigenvalue(max(sketch.scale, 10 * self._least_resolved))
        self._note_eigenvalue(self._quotient(curvature, change))
        if curvature < 2 * gain:
            self.multipliers = wanted
            return image
        share = max(gain, 0) / curvature
        self.multipliers = present + share * change
        return share * image

    def _by_conjugate_gradients(self, face: _Face) -> Vector | None:
        change = self._on_face(face.side, face.residual)
        return None if self._is_singular else self._search(face.side, face.residual, change)

    def _wrong(self, multipliers: Vector, side: Vector) -> Vector:
        """The mask of those that pull d towards its limit. A fixed variable's may do either."""
        return np.asarray((multipliers * side < 0) & (self._room.lower < self._room.upper))

    def _on_face(self, side: Vector, residual: Vector) -> Vector:
        """A change in the multipliers that takes the active variables towards their limits."""
        change = np.zeros_like(residual)
        best = 0.0
        for step in self._iterates(on_face(side != 0, self._step), residual):
            change = step.solution
            best = max(best, step.gain)
            if step.reduction <= REDUCTION or self._is_singular or self._model.is_spent:
                break
            slowed = step.gain < _SLOWED * best
            if slowed and self._space.any(bool(self._wrong(self.multipliers + change, side).any())):
                break
        return change

    def _search(self, side: Vector, residual: Vector, change: Vector) -> Vector | None:
        """Move to multipliers of the right signs that improve the dual. Return the change in d."""
        for length in BACKTRACKING:
            trial = self.multipliers + length * change
            trial[self._wrong(trial, side)] = 0
            image = self._step(move := trial - self.multipliers)
            gain = self._dot(residual, move)
            if gain > 0 and self._dot(move, image) / 2 <= (1 - _SUFFICIENT) * gain:
                self.multipliers = trial
                return image
        return None
