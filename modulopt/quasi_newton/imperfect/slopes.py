"""Where noise in f hides the descent but the test asks for a smaller g, the slopes lead.

The line search is then shown the integral of the slopes in place of f, so any search will do.
"""

import math

from attrs import define

from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.imperfect.inexact import disagreement

_NOISES = 10.0  # a larger disagreement is not put down to noise
MOST_TRIALS = 3  # a search that needs more shows that the slopes are noisy too
_FALL = 2.0  # of ‖g‖, since they last began to lead
# ‖g‖ may go without a new low for so many iterations, and so many times its longest wait so far.
_PATIENCE = 2


@define
class Lead:
    noise: float = 0.0  # ε while they lead, and else 0
    first_norm: float = math.inf  # ‖g‖ when they last began to
    least_norm: float = math.inf
    wait: int = 0  # the iterations since that low
    longest_wait: int = 0

    def may_begin(self, gradient_norm: float) -> bool:
        return _FALL * gradient_norm <= self.first_norm

    def begin(self, noise: float, gradient_norm: float) -> None:
        self.noise = noise
        self.first_norm = gradient_norm
        self.least_norm = gradient_norm
        self.wait = 0

    def end(self) -> None:
        self.noise = 0.0

    def note_iterate(self, gradient_norm: float) -> None:
        if gradient_norm < self.least_norm:
            self.least_norm = gradient_norm
            self.longest_wait = max(self.longest_wait, self.wait)
            self.wait = 0
            return
        self.wait += 1
        if self.wait > _PATIENCE * (1 + self.longest_wait):
            self.end()

    def shown(self, line: Line, trial: Trial, initial_f: float) -> Trial:
        """A trial as the search sees it, on a line whose value is 0."""
        change = trial.value - line.value
        error = disagreement(line, trial)
        if abs(error) <= _NOISES * self.noise and trial.value <= initial_f:
            change = trial.step * (line.slope + trial.slope) / 2
        return trial._replace(value=change)
