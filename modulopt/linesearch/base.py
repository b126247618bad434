"""What a line search sees and what it answers."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from modulopt._subclassing import Subclassable

SUFFICIENT_DECREASE = 1e-4


class Trial(NamedTuple):
    """One point of φ(t) = f(x + t d): the step t, the value φ(t) and the slope φ'(t).

    Where the simulator failed the value is infinite and the slope NaN, so that a failed trial
    passes no test of decrease.
    """

    step: float
    value: float
    slope: float

    @property
    def failed(self) -> bool:
        """Whether the simulator could not compute here."""
        return self.value == math.inf


class _Scalars(NamedTuple):
    value: float
    slope: float
    step: float = 1.0
    min_step: float = 1e-20
    max_step: float = 1e20


class Line(_Scalars):
    """The problem set to a line search.

    Attributes
    ----------
    value, slope : float
        φ(0), and φ'(0), which is negative.
    step : float
        The step that the solver expects to be good.
    min_step, max_step : float
        Steps closer than `min_step` are not worth telling apart; none may exceed `max_step`.
    past_f : tuple of float
        f at the earlier iterates, the newest last, for a nonmonotone search. At least 100 are
        kept. It is empty where φ is not f itself: under nonlinear constraints, or while the slopes
        lead.
    """

    past_f: tuple[float, ...] = ()  # no item of the tuple, so that a line still unpacks into five

    def _replace(self, /, **changes: float) -> Self:
        line = super()._replace(**changes)
        line.past_f = self.past_f
        return line

    def after(self, past_f: Iterable[float]) -> "Line":
        """This line, with those earlier values."""
        line = tuple.__new__(Line, self)
        line.past_f = tuple(past_f)
        return line

    @property
    def origin(self) -> Trial:
        """The trial at t = 0."""
        return Trial(0.0, self.value, self.slope)

    def decreases(self, trial: Trial) -> bool:
        """Wolfe's first condition: φ(t) − φ(0) ≤ 10⁻⁴ t φ'(0)."""
        return trial.value - self.value <= SUFFICIENT_DECREASE * trial.step * self.slope


class Verdict(enum.Enum):
    """How a line search ends."""

    ACCEPT = "the last trial is accepted"
    BRACKET_COLLAPSED = "the interval of candidate steps became too narrow"
    TOO_MANY_TRIALS = "the search used all its trials"
    STEP_TOO_SMALL = "the step reached its lower limit"
    STEP_TOO_LARGE = "the step reached its upper limit"
    ROUNDING = "rounding errors prevent further progress"


class LineSearch(Subclassable, ABC):
    """Chooses a step from values and slopes. It never sees a vector or calls the simulator.

    A subclass needs only `judge`. One that must remember earlier trials keeps them in the state
    that its `start` creates, never on itself, since a solver may drive many runs at once.

    Examples
    --------
    >>> class Backtracking(mo.LineSearch):
    ...     def judge(self, line, state, trial):
    ...         if line.decreases(trial):
    ...             return mo.Verdict.ACCEPT
    ...         return trial.step / 2 if trial.step > line.min_step else mo.Verdict.STEP_TOO_SMALL
    >>> mo.M1QN3(line_search=Backtracking()).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    correct_pairs: bool = False
    """Whether the solver amends each pair towards what an exact search would have given."""

    def start(self, line: Line) -> Any:
        """The state of one search: an attrs instance, list or dict that `judge` updates."""
        return None

    def first_step(self, line: Line) -> float:
        """The step to try first."""
        return min(max(line.step, line.min_step), line.max_step)

    @abstractmethod
    def judge(self, line: Line, state: Any, trial: Trial) -> float | Verdict:
        """Accept `trial`, give up, or return the step to try next."""
