"""Why a line search gave up, read from its trials."""

import enum
import math
from itertools import pairwise
from typing import NamedTuple

from modulopt._arrays import EPSILON, SINGLE_PRECISION
from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.quasi_newton.imperfect import inexact

# Of min(|f|, Δ). Warm inner solves and stale caches move f by up to this, far above its rounding.
_NOISE_SHARE = 1e-3
_WRONG_SHARE = 1e-6  # of Δ. Without it, exact fits that round x end as WRONG_GRADIENT
_JUMP = 100.0  # times what the slopes allow. It is a wide margin, and was not tuned
_FLATTER = 0.9  # Wolfe's usual constant. Without its rule, 41 successes end at the floor
_PARABOLIC = 1e-3  # of a trial's rise. Without it, a start at a solution takes up to 14 trials
_SAME_STEP = 2.0  # two steps within this factor would give the same answer
_KINK = 10.0  # the curvature between two trials, over that on the rest of the way
_MOST_NOISE = 0.1  # of Δ: the most that the slopes may be believed against


class Cause(enum.Enum):
    NO_DESCENT = "the direction does not go downhill"
    UNBOUNDED = "f fell as far as the search could go"
    FAILED_SIMULATION = "the simulator failed"
    WRONG_GRADIENT = "f did not change as g predicts"
    RESOLUTION = "the steps fell below x_resolution"
    NOISE = "noise or rounding hid the decrease"
    OTHER = "the search found no acceptable step"


class Diagnosis(NamedTuple):
    """A search, and what the run has gained before it: `depth` is min(|f|, f(x0) − f)."""

    line: Line
    trials: list[Trial]
    depth: float
    gain: float
    x_rounding: float = 0.0  # what the rounding of x might change f by
    precision: float = SINGLE_PRECISION  # a relative error that f may have by rounding alone

    @property
    def _rounding(self) -> float:
        return self.precision * abs(self.line.value)

    @property
    def _ceiling(self) -> float:
        """The largest error in f that is put down to noise: its rounding, or a share of `depth`."""
        return max(self._rounding, _NOISE_SHARE * self.depth)

    @property
    def _computed(self) -> list[Trial]:
        return sorted(trial for trial in self.trials if not trial.failed)

    def noise_level(self) -> float:
        """ε: the largest error in f that the trials prove, or 0."""
        return self._proven_noise(self._ceiling)

    def _proven_noise(self, ceiling: float) -> float:
        line = self.line
        trials = self._computed
        unseen = [-line.slope * trial.step for trial in trials if trial.value == line.value]
        # The trapezoid rule's error shrinks with t if f is smooth or g wrong, but noise does not.
        # Nor does the error on a wavy f, but the slopes can account for that.
        errors = [(trial.step, model_error(line, trial), trial.slope) for trial in trials]
        wild = [error for t, error, slope in errors if error > t * max(-line.slope, abs(slope))]
        lasting = any(
            near in wild and near <= ceiling and near / short > 2 * far / long
            for (short, near, _), (long, far, _) in pairwise(errors)
        )
        proven = unseen + wild if lasting or unseen else []
        level = max((error for error in proven if error <= ceiling), default=0.0)
        # Near f = 0 noise has no relation to |f|. Unlike a cliff, it jumps often and both ways.
        changes = [change for _, change in self.jumps()]
        return max(level, min(max(changes), -min(changes))) if len(changes) > 2 else level

    def jumps(self) -> list[tuple[float, float]]:
        """Each step, with the change in f from its neighbour, that the slopes cannot explain."""
        found = []
        for near, far in pairwise([self.line.origin, *self._computed]):
            steepest = max(-self.line.slope, abs(near.slope), abs(far.slope))
            if abs(change := far.value - near.value) > _JUMP * (far.step - near.step) * steepest:
                found.append((far.step, change))
        return found

    def offset(self) -> float:
        """The jump between x and the nearest trial, or 0 if it is only rounding."""
        nearest = self._replace(trials=self._computed[:1])
        jump = sum(change for _, change in nearest.jumps())
        return jump if abs(jump) > _JUMP * EPSILON * abs(self.line.value) else 0.0

    def step_by_slopes(self, rounding: float) -> float | None:
        """The slopes' minimiser, if untried, and its predicted decrease is noise or `rounding`."""
        line = self.line
        step = self.secant_minimiser()
        nearest = self._computed[:1]
        noise = max(self.noise_level(), EPSILON * abs(line.value))
        if not (
            nearest and 0 < -line.slope * step <= max(noise, rounding) and step < line.max_step
        ):
            return None
        error = max(noise, _PARABOLIC * (nearest[0].value - line.value))
        tried = any(1 / _SAME_STEP < trial.step / step < _SAME_STEP for trial in self.trials)
        return step if model_error(line, nearest[0]) <= error and not tried else None

    def is_futile(self, step: float) -> bool:
        """Whether a trial at `step` could show nothing."""
        line = self.line
        *earlier, last = self.trials
        answers = [(trial.value, trial.slope) for trial in (line.origin, *earlier)]
        if last.slope and not last.failed and (last.value, last.slope) in answers:
            return True  # the simulator rounds x
        return not line.decreases(last) and -line.slope * step <= self.noise_level()

    def secant_minimiser(self) -> float:
        """Where the slopes put the minimum along the line; infinite if they do not rise."""
        points = [self.line.origin, *self._computed]
        for near, far in pairwise(points):
            if far.slope >= 0:
                return near.step + (far.step - near.step) * near.slope / (near.slope - far.slope)
        if rising := [trial for trial in points if trial.slope > self.line.slope]:
            return rising[-1].step / (1 - rising[-1].slope / self.line.slope)
        return math.inf if self.trials else self.line.step

    def predicted_decrease(self) -> float:
        """The largest decrease along the line that the slopes predict."""
        turn = min((t.step for t in self._computed if t.slope >= 0), default=self.line.step)
        return -self.line.slope * min(turn, self.secant_minimiser())

    def promises_little(self) -> bool:
        """Whether the decrease that the slopes still predict is small beside the run's."""
        return self.predicted_decrease() <= max(_NOISE_SHARE * self.depth, _WRONG_SHARE * self.gain)

    def slope_error(self) -> float:
        return inexact.slope_error(self.line, self.trials, self.x_rounding)

    def lasting_disagreement(self) -> float:
        """The noise in f, if it is what hides the decrease; or else 0."""
        noise = max(self._proven_noise(max(self._ceiling, _MOST_NOISE * self.gain)), self._rounding)
        return noise if self.predicted_decrease() <= noise and not self.slope_error() else 0.0

    def shows_kink(self) -> bool:
        """Whether the slope rises far faster between two neighbours than on the rest of the way."""
        points = [self.line.origin, *self._computed]
        pieces = [(far.slope - near.slope, far.step - near.step) for near, far in pairwise(points)]
        changes = sum(abs(change) for change, _ in pieces)
        return any(
            jump > -self.line.slope / 2
            and jump * (points[-1].step - width) > _KINK * (changes - jump) * width
            for jump, width in pieces[:-1]  # a steep last piece may be a smooth wall
        )

    def cause(self, verdict: Verdict, has_resolution: bool) -> Cause:
        """The likeliest one. `has_resolution` says that the user set the line's shortest step."""
        line = self.line
        trials = self.trials
        rejected = [trial for trial in trials if not line.decreases(trial)]
        ran_on = verdict in (Verdict.STEP_TOO_LARGE, Verdict.TOO_MANY_TRIALS)
        if ran_on and not rejected and all(trial.slope < 0 for trial in trials):
            return Cause.UNBOUNDED
        if rejected and min(rejected).failed:
            return Cause.FAILED_SIMULATION
        if self.slope_error():
            return Cause.WRONG_GRADIENT
        if has_resolution and verdict in (Verdict.BRACKET_COLLAPSED, Verdict.STEP_TOO_SMALL):
            return Cause.RESOLUTION
        noise = max(self.noise_level(), self._rounding)
        return Cause.NOISE if not trials or self.predicted_decrease() <= noise else Cause.OTHER


def model_error(line: Line, trial: Trial) -> float:
    return abs(inexact.disagreement(line, trial))


def meets_approximate_wolfe(line: Line, trial: Trial) -> bool:
    """Whether f cannot show a step that its slopes accept (Hager and Zhang, 2005)."""
    unseen = -line.slope * trial.step <= SINGLE_PRECISION * abs(line.value)
    return trial.value == line.value and unseen and abs(trial.slope) <= _FLATTER * -line.slope
