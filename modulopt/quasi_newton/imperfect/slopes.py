"""Where noise in f hides the descent but the test asks for a smaller g, the slopes lead.

The line search is then shown the integral of the slopes in place of f, so any search will do.
"""

import math

from attrs import define

from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.imperfect.inexact import disagreement

_NOISES = 10.0  # a larger disagreement is not put down to noise
MOST_TRIALS = 3  # a search that needs more shows that the slopes are noisy too
_OFF_LINE = 0.5  # of the first slope: so do slopes this far off a line. 0.25 ends good leads
_FALL = 2.0  # of ‖g‖, since they last began to lead
# ‖g‖ may go without a new low for so many iterations, and so many times its longest wait so far.
# Counting only the waits since the slopes began to lead, 19 of 100 noisy valleys end too soon.
_PATIENCE = 2


def _are_noisy(line: Line, trials: list[Trial]) -> bool:
    """Whether a search's slopes show noise of their own. Where f's noise rules, f is a parabola."""
    if len(computed := sorted(trial for trial in trials if not trial.failed)) < 2:
        return False
    near, far = computed[:2]
    on_line = line.slope + (far.slope - line.slope) * near.step / far.step
    return abs(near.slope - on_line) > _OFF_LINE * -line.slope


@define
class Lead:
    noise: float = 0.0  # ε while they lead, and else 0
    first_norm: float = math.inf  # ‖g‖ when they last began to
    least_norm: float = math.inf
    wait: int = 0  # the iterations since that low
    longest_wait: int = 0

    def may_begin(self, gradient_norm: float) -> bool:
        """They lead again only from a new low, well below where they last began."""
        if self.first_norm == math.inf:
            return True
        return not self.wait and _FALL * gradient_norm <= self.first_norm

    def begin(self, noise: float, gradient_norm: float) -> None:
        self.noise = noise
        self.first_norm = gradient_norm
        self.least_norm = gradient_norm
        self.wait = 0

    def end(self) -> None:
        self.noise = 0.0

    def note_search(self, line: Line, trials: list[Trial]) -> None:
        """One that they led has reached a new iterate."""
        if _are_noisy(line, trials):
            self.end()

    def note_iterate(self, gradient_norm: float) -> None:
        """Any iterate: the whole run shows how long this problem makes ‖g‖ wait."""
        if gradient_norm <= self.least_norm:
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
