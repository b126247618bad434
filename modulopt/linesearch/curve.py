"""The curved search of Lemaréchal and Sagastizábal. Each step t is a new proximal subproblem."""

import enum
import math
from typing import NamedTuple

from attrs import define, frozen

from modulopt import _arguments
from modulopt._subclassing import Subclassable

_MAX_BRACKETED_TRIALS = 10
_INTO_BRACKET = 0.3  # a convex f rises steeply beyond a kink, so the next t is nearer the left end
_EXTRAPOLATION = 4
# Of the model's decrease. A trial that gains this much has met no new kink, so t may leap.
_STRAIGHT = 0.95
_LEAP = 16
# After so many null steps, t is divided, if E is so many times the proximal term.
_NULL_STEPS = 3
_AFTER_NULL_STEPS = 4
_MOSTLY_ERROR = 25
# After a rise of so many δ, t is divided, if E is at most so many times the proximal term.
_STEEP = 2
_AFTER_STEEP_RISE = 1.5
_PARTLY_ERROR = 3


class CurveTrial(NamedTuple):
    """One point y = x + d of the curve, where x is the centre.

    Attributes
    ----------
    step : float
        t, which multiplies the proximal parameter.
    decrease : float
        f(x) − f(y); minus infinity if the simulator failed.
    predicted : float
        δ = E + ‖d‖² / (2 τ), the decrease that the subproblem promised.
    aggregate_error : float
        E, the part of δ that no shorter step would remove.
    slope : float
        ⟨g(y), d⟩.
    error : float
        f(x) minus the value at x of the new cut. It is infinite if there is no cut to trust.
    """

    step: float
    decrease: float
    predicted: float
    aggregate_error: float
    slope: float
    error: float

    @property
    def model_decrease(self) -> float:
        """2 δ − E, the decrease of the model alone at y."""
        return 2 * self.predicted - self.aggregate_error

    @property
    def foretold(self) -> float:
        """Another name for `model_decrease`."""
        return self.model_decrease


class CurveVerdict(enum.Enum):
    """How a curved search ends."""

    DESCENT = "the centre moves, and the proximal metric is updated"
    CUTTING_PLANE = "the centre moves, and the proximal metric is kept"
    NULL = "the centre stays, with a richer model"


@define
class CurveState:
    left: float = 0.0
    right: float = math.inf
    bracketed_trials: int = 0
    null_steps: int = 0


@frozen(kw_only=True)
class CurveSearch(Subclassable):
    """N1CV2's search. A subclass may replace `judge`, `after_null_step`, or both.

    Parameters
    ----------
    decrease : float
        m₁: the centre may move if f falls by this fraction of the prediction δ.
    curvature : float
        m₂: it moves by a descent step if, besides, ⟨g(y), d⟩ ≥ −m₂ δ.
    null_error : float
        m₃: a cut with an error of at most m₃ δ makes a null step.
    flatness : float
        m₄: a cutting-plane step is taken once the proximal term 2 (δ − E) is at most m₄ E.

    Examples
    --------
    >>> trial = mo.CurveTrial(1.0, decrease=-8, predicted=5, aggregate_error=0, slope=10, error=2)
    >>> mo.CurveSearch().judge(mo.CurveSearch().start(), trial).name
    'NULL'
    """

    decrease: float = _arguments.real(0.1, 0, 1)
    curvature: float = _arguments.real(0.5, 0, 1)
    null_error: float = _arguments.real(6.0, 0)
    flatness: float = _arguments.real(0.5, 0)

    def start(self) -> CurveState:
        """The state of the searches around one centre. The first tries t = 1."""
        return CurveState()

    def judge(self, state: CurveState, trial: CurveTrial) -> float | CurveVerdict:
        """End the search, or return the t to try next."""
        delta = trial.predicted
        decreases = trial.decrease >= self.decrease * delta
        if decreases:
            state.left = trial.step
            if trial.slope >= -self.curvature * delta:
                return CurveVerdict.DESCENT
        else:
            state.right = trial.step
            if state.left == 0 and trial.error <= self.null_error * delta:
                return CurveVerdict.NULL

        if state.right == math.inf:
            flat = 2 * (delta - trial.aggregate_error) <= self.flatness * trial.aggregate_error
            straight = trial.decrease >= _STRAIGHT * trial.model_decrease
            growth = _LEAP if straight else _EXTRAPOLATION
            return CurveVerdict.CUTTING_PLANE if flat else growth * trial.step
        state.bracketed_trials += 1
        if state.bracketed_trials >= _MAX_BRACKETED_TRIALS and trial.error < math.inf:
            return CurveVerdict.DESCENT if decreases else CurveVerdict.NULL
        return state.left + _INTO_BRACKET * (state.right - state.left)

    def after_null_step(self, state: CurveState, trial: CurveTrial) -> float:
        """The t with which the next search around the same centre begins."""
        state.left, state.right, state.bracketed_trials = 0.0, math.inf, 0
        state.null_steps += 1
        # Runs of null steps that overshoot call for a shorter step, but only while the
        # proximal term is a small part of δ: otherwise t collapses, and only a move can raise it.
        overshot = trial.decrease < 0 and trial.error > trial.predicted
        proximal = trial.predicted - trial.aggregate_error
        mostly_error = trial.aggregate_error >= _MOSTLY_ERROR * proximal
        if state.null_steps >= _NULL_STEPS and overshot and mostly_error:
            state.null_steps = 0
            return trial.step / _AFTER_NULL_STEPS
        # But one steep rise, where the proximal term is a large part, shows that t is too long.
        steep = trial.decrease < -_STEEP * trial.predicted
        if steep and trial.aggregate_error <= _PARTLY_ERROR * proximal:
            return trial.step / _AFTER_STEEP_RISE
        return trial.step
