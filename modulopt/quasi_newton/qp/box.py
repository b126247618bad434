"""The quasi-Newton model over a box: min gᵀd + ½ dᵀ H⁻¹ d, with low ≤ d ≤ high.

Here g holds partial derivatives. Both methods alternate conjugate gradients on a face with a
projected search, as Moré and Toraldo's (1991) does. The primal needs products with H⁻¹, and takes
up to seven times fewer. The dual, in the multipliers λ that give d = H (λ − g), needs H alone.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from modulopt._arrays import Vector
from modulopt.geometry.conjugate_gradients import Operator, Step, iterates
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.state import State

# Of the model's decrease: what may be left to gain. With 1, `profile` takes 28 simulations for 15.
_LEFT = 0.01
_REDUCTION = 0.1**2  # of the squared residual, on one face
_SLOWED = 0.1  # of the best step's gain: below it, conjugate gradients leave a face that is wrong
_SUFFICIENT = 1e-4
_BACKTRACKING = 0.3 ** np.arange(25)
_WEIGHTS = 0.1 ** np.arange(2, 13)  # of the proximal steps, in turn
_RANK_PROBES = 200  # products, once in a run. Few ensembles have more members
_NO_CURVATURE = 1e-300
# Only to end a hopeless case. H⁻¹ magnifies what a dual that was cut short has to clip, and
# `profile` on 1024 cells needs thousands.
_MOST_PRODUCTS = 50_000


def minimise(
    model: Model, g: Vector, low: Vector, high: Vector, state: State
) -> tuple[Vector, bool]:
    """A feasible d, and whether it is known to be near the minimiser."""
    d, space = -model.step(g), model.space
    if not space.differ(d, d.clip(low, high)):
        state.multipliers = None
        return d, True
    if (hessian := model.hessian()) is not None:
        d, solved = _primal(model, hessian, g, low, high)
        if solved or space.pairing(g, d) < 0:  # each of its iterates lowers the model
            return d, solved
    return _Dual(model, g, low, high, state).solve()


def _primal(
    model: Model, hessian: Operator, g: Vector, low: Vector, high: Vector
) -> tuple[Vector, bool]:
    d, q, dot = np.zeros_like(g), g.copy(), model.space.pairing  # q = g + H⁻¹ d
    while not _is_spent(model):
        free = ~(((d <= low) & (q >= 0)) | ((d >= high) & (q <= 0)))
        residual, precondition = -q * free, _on(free, model.step)
        smoothed, decrease = precondition(residual), -dot(g + q, d) / 2
        if 0 <= dot(residual, smoothed) <= _LEFT * decrease:
            return d, True
        change = np.zeros_like(d)
        for step in iterates(_on(free, hessian), residual, precondition, dot, smoothed):
            change = step.solution
            if step.reduction <= _REDUCTION or _is_spent(model):
                break
        for length in _BACKTRACKING:
            trial = (d + length * change).clip(low, high)
            image = hessian(move := trial - d)
            if dot(q + image / 2, move) < 0:
                break
        else:
            break
        d, q = trial, q + image
    return d, False


class _Dual:
    """It starts from the multipliers in `state`, and leaves its own there.

    Where H is singular, as an ensemble's is, a face may have no solution. It then makes proximal
    steps in λ (Rockafellar, 1976): each adds a `weight` times the variances to H.
    """

    def __init__(self, model: Model, g: Vector, low: Vector, high: Vector, state: State) -> None:
        self._model, self._g, self._low, self._high, self._state = model, g, low, high, state
        self._space, self._dot = model.space, model.space.pairing
        self._variances = model.variances()
        self._spread = np.where(self._variances < np.inf, self._variances, 0.0)
        self._g_square = self._dot(self._spread * g, g)
        self._rounding = (10 * self._space.epsilon) ** 2 * self._g_square  # of d, squared
        self._multipliers = np.zeros_like(g) if state.multipliers is None else state.multipliers
        self._weight = 0.0

    def solve(self) -> tuple[Vector, bool]:
        if self._model.may_be_singular and not self._state.least_eigenvalue:
            self._probe_rank()
        if not self._is_singular:
            d, solved = self._descend()
        if self._is_singular:
            d, solved = self._by_proximal_steps()
        self._state.multipliers = self._multipliers if solved else None
        return d, solved

    @property
    def _is_singular(self) -> bool:
        may_be = self._model.may_be_singular and not self._weight
        return may_be and 0 < self._state.least_eigenvalue < self._space.epsilon**0.75

    def _by_proximal_steps(self) -> tuple[Vector, bool]:
        """What is clipped from d leaves the range of H, so only an exact d will do."""
        for self._weight in _WEIGHTS:
            d, _ = self._descend()
            error = self._square(d - self._model.step(self._multipliers - self._g))
            if error <= self._rounding:
                break
        exact = error <= max(self._rounding, self._space.epsilon * self._square(d))
        # A decrease that rounding could explain lies outside the range too.
        real = -self._dot(self._g, d) > math.sqrt(self._rounding * self._g_square)
        return d * (exact and real), exact

    def _probe_rank(self) -> None:
        """A low rank must be known from the first step on, and no small face would show it."""
        random = np.random.default_rng(self._space.comm.rank)
        right = random.standard_normal(self._g.size) * np.sqrt(self._spread)
        for _ in islice(self._iterates(self._step, right), _RANK_PROBES):
            if self._is_singular:
                return
        if not self._is_singular:
            self._state.least_eigenvalue = 0.0  # a face's is larger

    def _iterates(self, operator: Operator, right: Vector) -> Iterator[Step]:
        """Conjugate gradients, which note the least curvature that they meet."""
        state, reduction = self._state, 1.0
        for step in iterates(operator, right, lambda r: r / self._variances, self._dot):
            quotient = step.curvature / self._dot(self._spread * step.direction, step.direction)
            state.least_eigenvalue = min(state.least_eigenvalue or math.inf, quotient)
            yield step
            if (reduction := step.reduction) <= self._space.epsilon**2:
                return
        if reduction:
            state.least_eigenvalue = _NO_CURVATURE

    def _square(self, step: Vector) -> float:
        return self._dot(step / self._variances, step)

    def _step(self, v: Vector) -> Vector:
        image = self._model.step(v)
        return image + self._weight * self._spread * v if self._weight else image

    def _descend(self) -> tuple[Vector, bool]:
        g, d = self._g, self._model.step(self._multipliers - self._g)
        while True:
            # +1 where d is at its lower limit, and −1 at its upper one.
            violated = np.subtract(d < self._low, d > self._high, dtype=float)
            side = np.where(self._multipliers != 0, np.sign(self._multipliers), violated)
            limits = np.where(side > 0, self._low, np.where(side < 0, self._high, 0.0))
            residual = (limits - d) * (side != 0)
            feasible = np.where(side != 0, limits, d.clip(self._low, self._high))
            # The dual's value bounds the model's decrease.
            most = self._dot(self._multipliers - g, d) / 2 - self._dot(self._multipliers, limits)
            enough = _LEFT * most * (self._weight**2 or self._state.least_eigenvalue)
            error = self._square(residual)
            if error <= self._rounding or (error <= enough and self._dot(g, feasible) < 0):
                return feasible, True
            if _is_spent(self._model):
                return feasible, False
            change = self._on_face(side, residual)
            if self._is_singular or (image := self._search(side, residual, change)) is None:
                return feasible, False
            d += image

    def _wrong(self, multipliers: Vector, side: Vector) -> Vector:
        """The mask of those that pull d towards its limit. A fixed variable's may do either."""
        return np.asarray((multipliers * side < 0) & (self._low < self._high))

    def _on_face(self, side: Vector, residual: Vector) -> Vector:
        """A change in the multipliers that takes the active variables towards their limits."""
        change, best = np.zeros_like(residual), 0.0
        for step in self._iterates(_on(side != 0, self._step), residual):
            change, best = step.solution, max(best, step.gain)
            if step.reduction <= _REDUCTION or self._is_singular or _is_spent(self._model):
                break
            slowed = step.gain < _SLOWED * best
            if slowed and self._space.any(
                bool(self._wrong(self._multipliers + change, side).any())
            ):
                break
        return change

    def _search(self, side: Vector, residual: Vector, change: Vector) -> Vector | None:
        """Move to multipliers of the right signs that improve the dual. Return the change in d."""
        for length in _BACKTRACKING:
            trial = self._multipliers + length * change
            trial[self._wrong(trial, side)] = 0
            image = self._step(move := trial - self._multipliers)
            gain = self._dot(residual, move)
            if gain > 0 and self._dot(move, image) / 2 <= (1 - _SUFFICIENT) * gain:
                self._multipliers = trial
                return image
        return None


def _on(face: Vector, operator: Operator) -> Operator:
    """`operator`, for vectors that are 0 outside the mask `face`."""
    return lambda v: operator(v) * face


def _is_spent(model: Model) -> bool:
    return model.products >= _MOST_PRODUCTS or model.is_stale
