"""A line search, applied to a path: its line, the vetting of its steps, and its best trial."""

import math
from typing import NamedTuple

from modulopt._arrays import Vector
from modulopt.geometry.space import Norm
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.quasi_newton.diagnosis import contradicts_slope, diagnose, is_futile
from modulopt.quasi_newton.paths import Path
from modulopt.quasi_newton.recovery import Ending
from modulopt.quasi_newton.state import Search
from modulopt.running.events import StepTried
from modulopt.running.reporter import Reporter
from modulopt.running.visits import checksum, remember

_MIN_STEP, _MAX_STEP = 1e-20, 1e20
_SUSPICIOUS = 20  # trials, after which a wrong gradient is not left to waste any more


class StepLimits(NamedTuple):
    """The solver's x_resolution and max_step, and whether to spare trials that a manual makes."""

    resolution: float | None
    longest: float | None
    thrifty: bool


class Searcher:
    def __init__(
        self, line_search: LineSearch, limits: StepLimits, path: Path, reporter: Reporter
    ) -> None:
        self.line_search, self._limits, self._path = line_search, limits, path
        self._reporter, self._space, self._state = reporter, path.space, path.state
        self._tiny = path.space.epsilon**0.6
        self._needs_norms = bool(limits.resolution or limits.longest or reporter.active)

    def open(self, step: float) -> Search | None:
        """A search along the path's d that expects `step`, or None if d does not go downhill."""
        progress, state = self._path.progress, self._state
        if self._needs_norms:
            line, angle = self._measured_line(step)
        else:
            (slope,), angle = self._space.team.reduce([self._path.descent_share()], []), math.nan
            line = Line(progress.f, slope, step, _MIN_STEP, _MAX_STEP)
        if not -math.inf < line.slope < 0:
            return None
        if (first := self.line_search.first_step(line)) > line.max_step:
            first = line.max_step
        search = Search(line, self.line_search.start(line), first, angle)
        if self._may_repeat(-line.slope * first / state.g_length):
            remember(state.visits, checksum(self._space, progress.x))
            self._plan(search, self._unvisited(search, first))
        return search

    def _measured_line(self, step: float) -> tuple[Line, float]:
        """The line within x_resolution and max_step, and its angle with −g for listeners."""
        progress, state, (resolution, longest, _) = self._path.progress, self._state, self._limits
        wanted: list[tuple[Vector, Norm]] = []
        if resolution or longest:
            wanted += [(state.d, "sup"), (progress.x, "sup")] if longest else [(state.d, "sup")]
        if self._reporter.active:
            wanted.append((state.d, "metric"))
        *norms, slope = self._space.measure(wanted, (), self._path.descent_share())
        min_step, max_step, angle = _MIN_STEP, _MAX_STEP, math.nan
        if not -math.inf < slope < 0:
            return Line(progress.f, slope), angle
        if longest:  # less the rounding of x + t d
            room = max(longest - 2 * self._space.epsilon * (norms[1] + longest), longest / 2)
            max_step = min(max_step, room / norms[0])
            min_step = min(min_step, max_step * _MIN_STEP)
        if resolution:
            min_step = min(max(min_step, resolution / norms[0]), max_step)
        if self._reporter.active:
            angle = math.degrees(math.acos(min(1.0, -slope / state.g_length / norms[-1])))
        return Line(progress.f, slope, min(step, max_step), min_step, max_step), angle

    def _may_repeat(self, length: float) -> bool:
        """Whether a first trial, at least this far off, could be a point that was simulated.

        Checksums cost a pass over x, so they wait until steps near the rounding of x, or a box
        has given reason to be wary.
        """
        state = self._state
        if length > state.extent:
            state.extent = length
        return self._limits.thrifty and (state.wary or length <= self._tiny * state.extent)

    def accepts(self, search: Search, trial: Trial, g: Vector | None) -> bool:
        """Judge a trial. If it is rejected, set the search's next step or else its verdict."""
        search.trials.append(trial)
        outcome = self.line_search.judge(search.line, search.state, trial)
        if outcome is not Verdict.ACCEPT:
            outcome = self._review(search, trial, outcome)
        elif g is None:
            raise ValueError("line_search accepted a trial at which the simulator failed")
        if self._reporter.active:
            self._reporter.post(StepTried, line=search.line, trial=trial, outcome=outcome)
        if outcome is Verdict.ACCEPT:
            return True
        if g is not None and trial.value < (search.best or search.line).value:
            search.best, search.best_g = trial, None  # frees the old copy first
            search.best_g = g.copy()
        self._plan(search, outcome)
        return False

    @staticmethod
    def _plan(search: Search, outcome: float | Verdict) -> None:
        if isinstance(outcome, Verdict):
            search.verdict = outcome
        else:
            search.step = outcome

    def _review(self, search: Search, trial: Trial, outcome: float | Verdict) -> float | Verdict:
        """Overrule the line search where it cannot know better, or would waste a simulation."""
        line, path, state = search.line, self._path, self._state
        if line.decreases(trial):
            if trial.slope > 0 and path.bends_before(trial.step):
                return Verdict.ACCEPT  # the minimum may be at the bend, where no slope is small
            if trial.slope < 0 and line.max_step <= trial.step < _MAX_STEP:
                return Verdict.ACCEPT  # max_step forbids a better one
        if self._limits.thrifty:
            remember(state.visits, checksum(self._space, path.point(trial.step)))
            state.wary |= path.progress.box is not None and (trial.failed or trial.slope == 0)
        if isinstance(outcome, Verdict):
            return outcome
        if outcome is None or not 0 < outcome < math.inf:
            raise ValueError(
                f"line_search must return a positive step or a Verdict, not {outcome!r}"
            )
        step = min(float(outcome), line.max_step)
        if len(search.trials) == _SUSPICIOUS and contradicts_slope(line, search.trials):
            return Verdict.TOO_MANY_TRIALS
        if not self._space.differ(path.point(step), path.progress.x):
            return Verdict.ROUNDING
        if not self._limits.thrifty:
            return step
        futile = is_futile(line, search.trials, step)
        return Verdict.ROUNDING if futile else self._unvisited(search, step)

    def _unvisited(self, search: Search, step: float) -> float | Verdict:
        """`step`, or a shorter one if its point is known: a box maps many steps to one corner."""
        path, steps = self._path, (trial.step for trial in search.trials)
        shorter = max((tried for tried in steps if tried < step), default=0.0)
        near = path.point(shorter)
        while self._space.differ(point := path.point(step), near):
            if checksum(self._space, point) not in self._state.visits:
                return step
            if not shorter < (middle := (shorter + step) / 2) < step:
                break
            step = middle
        return Verdict.ROUNDING

    def failure(self, search: Search, verdict: Verdict) -> Ending:
        """Why the search gave up."""
        narrow = verdict in (Verdict.BRACKET_COLLAPSED, Verdict.STEP_TOO_SMALL)
        unresolved = narrow and search.line.min_step > _MIN_STEP
        status = diagnose(search.line, search.trials, verdict, unresolved)
        return Ending(status, f"After {len(search.trials)} trials, {verdict.value}.")
