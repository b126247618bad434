"""A line search, applied to a path: its line, the vetting of its steps, and its best trial."""

import math

from modulopt._arrays import Vector
from modulopt.geometry.space import Norm
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.quasi_newton.diagnosis import contradicts_slope, diagnose
from modulopt.quasi_newton.paths import Path
from modulopt.quasi_newton.state import Search
from modulopt.running.events import StepTried
from modulopt.running.reporter import Reporter
from modulopt.running.status import Status

_MIN_STEP, _MAX_STEP = 1e-20, 1e20
_SUSPICIOUS = 20  # trials, after which a wrong gradient is not left to waste any more


class Searcher:
    def __init__(
        self, line_search: LineSearch, x_resolution: float | None, path: Path, reporter: Reporter
    ) -> None:
        self.line_search, self._resolution = line_search, x_resolution
        self._path, self._reporter = path, reporter

    def open(self, step: float) -> Search | None:
        """A search along the path's d that expects `step`, or None if d does not go downhill."""
        progress, state, watched = self._path.progress, self._path.state, self._reporter.active
        wanted: list[tuple[Vector, Norm]] = []
        if self._resolution is not None:
            wanted.append((state.d, "sup"))
        if watched:
            wanted.append((state.d, "metric"))
        *norms, slope = self._path.space.measure(wanted, [(progress.g, state.d)])
        if not -math.inf < slope < 0:
            return None
        min_step, angle = _MIN_STEP, math.nan
        if self._resolution is not None:
            min_step = min(max(min_step, self._resolution / norms[0]), _MAX_STEP)
        if watched:
            angle = math.degrees(math.acos(min(1.0, -slope / state.g_length / norms[-1])))
        line = Line(progress.f, slope, step, min_step, _MAX_STEP)
        return Search(line, self.line_search.start(line), self.line_search.first_step(line), angle)

    def accepts(self, search: Search, trial: Trial, g: Vector | None) -> bool:
        """Judge a trial. If it is rejected, set the search's next step or else its verdict."""
        search.trials.append(trial)
        outcome = self._judge(search, trial)
        if self._reporter.active:
            self._reporter.post(StepTried, line=search.line, trial=trial, outcome=outcome)
        if outcome is Verdict.ACCEPT:
            return True
        if g is not None and trial.value < (search.best or search.line).value:
            search.best, search.best_g = trial, None  # frees the old copy first
            search.best_g = g.copy()
        if isinstance(outcome, Verdict):
            search.verdict = outcome
        else:
            search.step = outcome
        return False

    def _judge(self, search: Search, trial: Trial) -> float | Verdict:
        outcome, path = self.line_search.judge(search.line, search.state, trial), self._path
        if outcome is Verdict.ACCEPT:
            if trial.failed:
                raise ValueError("line_search accepted a trial at which the simulator failed")
            return outcome
        if trial.slope > 0 and search.line.decreases(trial) and path.bends_before(trial.step):
            return Verdict.ACCEPT  # the minimum may be at the bend, where no slope is small
        return outcome if isinstance(outcome, Verdict) else self._vet(outcome)

    def _vet(self, step: float) -> float | Verdict:
        """Pass the line search's next step, unless it would waste a simulation."""
        if step is None or not 0 < step < math.inf:
            raise ValueError(f"line_search must return a positive step or a Verdict, not {step!r}")
        step, path = float(step), self._path
        return step if path.space.differ(path.point(step), path.progress.x) else Verdict.ROUNDING

    def failure(self, search: Search) -> tuple[Status, str] | None:
        """Why the search cannot go on, if it cannot."""
        line, trials, verdict = search.line, search.trials, search.verdict
        if verdict is None:
            wrong = len(trials) == _SUSPICIOUS and contradicts_slope(line, trials)
            return (Status.WRONG_GRADIENT, "") if wrong else None
        narrow = verdict in (Verdict.BRACKET_COLLAPSED, Verdict.STEP_TOO_SMALL)
        status = diagnose(line, trials, verdict, narrow and line.min_step > _MIN_STEP)
        return status, f"After {len(trials)} trials, {verdict.value}."
