"""A line search, applied to a path: its line, the vetting of its steps, and its best trial."""

import math
from typing import NamedTuple

from modulopt._arrays import Vector
from modulopt._returned import returned_step
from modulopt.geometry.reductions import Norm
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.quasi_newton.imperfect import slopes
from modulopt.quasi_newton.lowest import lowest_with
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Search
from modulopt.quasi_newton.termination.diagnosis import Cause, meets_approximate_wolfe
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.evaluated import checksum
from modulopt.running.events import StepTried
from modulopt.running.reporter import Reporter
from modulopt.running.simulator import is_refusal

_MIN_STEP = 1e-20
_MAX_STEP = 1e20
# As in MoreThuente. With no limit, Mlis3 spends 85 trials on an f that drifts.
_MOST_REJECTIONS = 20
# Steps that leave f as it is. With no limit, a float32 f goes on for 20 after its last gain.
_BLIND_STEPS = 6


class StepLimits(NamedTuple):
    """The solver's x_resolution and max_step, and whether to spare trials that a manual makes."""

    resolution: float | None
    longest: float | None
    skip_futile_trials: bool


class LineSearchDriver:
    def __init__(
        self,
        line_search: LineSearch,
        limits: StepLimits,
        path: Path,
        measures: Measures,
        reporter: Reporter,
    ) -> None:
        self.line_search = line_search
        self._limits = limits
        self._path = path
        self._space = path.space
        self._state = path.state
        self._measures = measures
        self._reporter = reporter
        self._tiny = path.space.epsilon**0.6
        self._needs_norms = bool(limits.resolution or limits.longest or reporter.active)
        if (resumed := path.state.search) is not None:
            resumed.line = self._with_past(resumed.line)

    def _with_past(self, line: Line) -> Line:
        is_of_f = self._path.progress.nonlinear is None  # and not of a merit function
        return line.after(self._measures.trail.past_f) if is_of_f else line

    def open(self, step: float) -> Search | None:
        """A search along the path's d that expects `step`, or None if d is no descent direction."""
        progress = self._path.progress
        state = self._state
        if self._needs_norms:
            line, angle = self._measured_line(step)
        else:
            (slope,) = self._space.comm.reduce([self._path.local_descent()], [])
            angle = math.nan
            line = Line(progress.f, slope, step, _MIN_STEP, _MAX_STEP)
        if not -math.inf < line.slope < 0:
            return None
        if (reach := self._path.reach) < line.max_step:
            line = line._replace(min_step=min(line.min_step, reach), max_step=reach)
        by_slopes = state.lead.noise > 0
        line = self._with_past(line)
        shown = _for_slopes(line) if by_slopes else line
        first = returned_step(self.line_search.first_step(shown), self.line_search, "first_step")
        first = min(first, line.max_step)
        search = Search(line, self.line_search.start(shown), first, angle, by_slopes=by_slopes)
        length = -line.slope * first / self._path.steepness(line.slope)  # at least
        if length > state.extent:
            state.extent = length
        if self._may_repeat(length):
            state.evaluated.add(checksum(self._space, progress.x))
            self._plan(search, self._unvisited(search, first))
        return search

    def _measured_line(self, step: float) -> tuple[Line, float]:
        """The line within x_resolution and max_step, and its angle with −g for listeners."""
        progress = self._path.progress
        state = self._state
        resolution = self._limits.resolution
        longest = self._limits.longest
        wanted: list[tuple[Vector, Norm]] = []
        if resolution or longest:
            wanted.append((state.d, "sup"))
        if longest:
            wanted.append((progress.x, "sup"))
        if self._reporter.active:
            wanted.append((state.d, "metric"))
        *norms, slope = self._space.measure(wanted, (), self._path.local_descent())
        min_step = _MIN_STEP
        max_step = _MAX_STEP
        angle = math.nan
        if not -math.inf < slope < 0:
            return Line(progress.f, slope), angle
        if longest:  # less the rounding of x + t d
            room = max(longest - 2 * self._space.epsilon * (norms[1] + longest), longest / 2)
            max_step = min(max_step, room / norms[0])
            min_step = min(min_step, max_step * _MIN_STEP)
        if resolution:
            min_step = min(max(min_step, resolution / norms[0]), max_step)
        if self._reporter.active:
            cosine = -slope / self._path.steepness(slope) / norms[-1]
            angle = math.degrees(math.acos(min(1.0, cosine)))
        return Line(progress.f, slope, min(step, max_step), min_step, max_step), angle

    def _may_repeat(self, length: float) -> bool:
        """Whether a first trial, at least this far off, could be a point that was simulated.

        Checksums cost a pass over x, so they wait until steps near the rounding of x, or the
        bounds have made two trials coincide.
        """
        state = self._state
        near = state.check_repeats or length <= self._tiny * state.extent
        return near and self._limits.skip_futile_trials

    def is_refusal(self, search: Search, trial: Trial) -> bool:
        """Whether a trial is to be taken as failed, though its f is finite."""
        line = search.line
        explained = trial.step * max(-line.slope, abs(trial.slope))
        refused = is_refusal(trial.value, line.value, self._measures.trail.initial_f, explained)
        return refused and self._limits.skip_futile_trials

    def accepts(self, search: Search, trial: Trial, g: Vector | None) -> bool:
        """Judge a trial. If it is rejected, set the search's next step or else its verdict."""
        search.trials.append(trial)
        if search.by_slopes:
            outcome = self._judge_by_slopes(search, trial)
        else:
            outcome = self.line_search.judge(search.line, search.state, trial)
            if outcome is not Verdict.ACCEPT:
                outcome = self._review(search, trial, outcome)
            elif trial.value > search.line.value:
                self._state.lowest = lowest_with(self._state.lowest, self._path.progress)
        if outcome is Verdict.ACCEPT and g is None:
            raise ValueError("line_search accepted a trial at which the simulator failed")
        if self._reporter.active:
            self._reporter.post(StepTried, line=search.line, trial=trial, outcome=outcome)
        if outcome is Verdict.ACCEPT:
            return True
        if g is not None and trial.value < (search.best or search.line).value:
            search.best = trial
            search.best_g = None  # frees the old copy first
            search.best_g = g.copy()
            self._path.progress.best_source = self._path.progress.simulations
        self._plan(search, outcome)
        return False

    @staticmethod
    def _plan(search: Search, outcome: float | Verdict) -> None:
        if isinstance(outcome, Verdict):
            search.verdict = outcome
        else:
            search.step = outcome

    def _judge_by_slopes(self, search: Search, trial: Trial) -> float | Verdict:
        line = _for_slopes(search.line)
        shown = self._state.lead.shown(search.line, trial, self._measures.trail.initial_f)
        outcome = self.line_search.judge(line, search.state, shown)
        if outcome is Verdict.ACCEPT or self._is_as_good_as_any(line, shown):
            return Verdict.ACCEPT
        if self._path.vouches_for(line, shown):
            return Verdict.ACCEPT
        self._note_rejected(trial)
        if isinstance(outcome, Verdict):
            return outcome
        if len(search.trials) >= slopes.MOST_TRIALS:
            return Verdict.TOO_MANY_TRIALS
        return self._unvisited(search, min(self._checked_step(outcome), line.max_step))

    def _is_as_good_as_any(self, line: Line, trial: Trial) -> bool:
        """Whether f has fallen, and the path offers no step with a smaller slope."""
        if not line.decreases(trial):
            return False
        if trial.slope > 0:
            return self._path.bends_before(trial.step)  # the minimum may be at the bend
        return trial.slope < 0 and line.max_step <= trial.step < _MAX_STEP

    def _note_rejected(self, trial: Trial) -> None:
        path = self._path
        self._state.evaluated.add(checksum(self._space, path.point(trial.step)), trial.failed)
        if path.progress.box is not None and (trial.failed or trial.slope == 0):
            self._state.check_repeats = True

    def _review(self, search: Search, trial: Trial, outcome: float | Verdict) -> float | Verdict:
        """Overrule the line search where it cannot know better, or would waste a simulation."""
        line = search.line
        path = self._path
        state = self._state
        if self._is_as_good_as_any(line, trial) or path.vouches_for(line, trial):
            return Verdict.ACCEPT
        if self._limits.skip_futile_trials:
            if meets_approximate_wolfe(line, trial) and not self._is_blind():
                return Verdict.ACCEPT
            self._note_rejected(trial)
        if isinstance(outcome, Verdict):
            return outcome
        step = min(self._checked_step(outcome), line.max_step)
        diagnosis = self._measures.diagnosis(search)
        may_end = self._limits.skip_futile_trials or len(search.trials) == _MOST_REJECTIONS
        if may_end and diagnosis.slope_error():
            return Verdict.TOO_MANY_TRIALS
        if not self._space.differ(path.point(step), path.progress.x):
            return Verdict.ROUNDING
        if not self._limits.skip_futile_trials:
            return step
        if sum(not (t.failed or line.decreases(t)) for t in search.trials) >= _MOST_REJECTIONS:
            return Verdict.TOO_MANY_TRIALS
        rounding = self._tiny * state.extent * path.steepness(line.slope)  # of x, as a change in f
        if not line.decreases(trial) and (by_slopes := diagnosis.step_by_slopes(rounding)):
            return self._unvisited(search, by_slopes)
        return Verdict.ROUNDING if diagnosis.is_futile(step) else self._unvisited(search, step)

    def _is_blind(self) -> bool:
        """Whether so many steps in a row have left f as it was."""
        return (
            self._measures.trail.past_f[-_BLIND_STEPS:].count(self._path.progress.f) == _BLIND_STEPS
        )

    def _unvisited(self, search: Search, step: float) -> float | Verdict:
        """`step`, or a shorter one if its point is known: a box maps many steps to one corner."""
        path = self._path
        shorter = max((trial.step for trial in search.trials if trial.step < step), default=0.0)
        near = path.point(shorter)
        while self._space.differ(point := path.point(step), near):
            mark = checksum(self._space, point)
            if mark not in self._state.evaluated:
                return step
            search.blocked |= mark in self._state.evaluated.failures
            if not shorter < (middle := (shorter + step) / 2) < step:
                break
            step = middle
        return Verdict.ROUNDING

    def cause(self, search: Search | None) -> Cause:
        """Why the search gave up, or why there is none."""
        if search is None or search.verdict is None:
            return Cause.NO_DESCENT
        if search.blocked and all(t.value <= search.line.value for t in search.trials):
            return Cause.FAILED_SIMULATION
        return self._measures.diagnosis(search).cause(
            search.verdict, search.line.min_step > _MIN_STEP
        )

    def _checked_step(self, step: float) -> float:
        return returned_step(step, self.line_search, "judge", " or a Verdict")


def _for_slopes(line: Line) -> Line:
    """While the slopes lead, the search sees their integral from 0 in place of f."""
    return Line(0.0, *line[1:])
