"""The limited-memory BFGS iteration behind M1QN3 and VA35."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import Factory, define
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, not_positive
from modulopt.compatibility import space_traits
from modulopt.correction import Correction, stiffened
from modulopt.events import Iterated, StepTried, Updated
from modulopt.geometry.base import peer_error
from modulopt.geometry.space import Norm
from modulopt.inverse_hessian import InverseHessian
from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.preconditioners import Pair
from modulopt.recursion import Recursion
from modulopt.result import Result
from modulopt.saving.saves import PathLike, write_save
from modulopt.solvers.diagnosis import contradicts_slope, diagnose
from modulopt.solvers.run import Progress, Run
from modulopt.solvers.stepping import along, take_gradient, take_step
from modulopt.status import Status

if TYPE_CHECKING:
    from modulopt.solvers.quasi_newton import QuasiNewton

_MIN_STEP, _MAX_STEP = 1e-20, 1e20
_SUSPICIOUS = 20  # trials, after which a wrong gradient is not left to waste any more


@define
class Search:
    """A line search in progress."""

    line: Line
    state: Any
    step: float  # pending
    angle: float
    trials: list[Trial] = Factory(list)
    best: Trial | None = None  # the lowest trial, if it is below the iterate
    best_g: Vector | None = None
    best_criterion: float = math.nan
    verdict: Verdict | None = None


@define
class QuasiNewtonState:
    d: Vector
    projection: Vector = Factory(lambda: np.zeros(0))  # ⟨S, g⟩
    initial_norm: float = math.nan  # ‖g(x0)‖, in the norm of the stopping test
    g_length: float = math.nan  # ‖g‖ in the metric
    search: Search | None = None
    free: Vector | None = None  # in a box, the mask of the variables that follow −W g
    near: Vector = Factory(lambda: np.zeros(0, np.intp))  # and those that go straight to a bound


class QuasiNewtonRun(Run):
    """At an iterate it chooses a direction; at a trial it lets the line search judge."""

    def __init__(
        self,
        solver: "QuasiNewton",
        progress: Progress,
        recursion: Recursion,
        state: QuasiNewtonState,
    ) -> None:
        super().__init__(solver, recursion.space, progress)
        self._solver, self._recursion, self._state = solver, recursion, state
        self._cancellation = solver.memory.resolution(self._space) ** 0.25

    # The path t ↦ x + t d

    def _point_at(self, step: float) -> Vector:
        return along(self._progress.x, step, self._state.d)

    def _trial_point(self) -> Vector:
        search = self._state.search
        return self._progress.x.copy() if search is None else self._point_at(search.step)

    def _slope_share(self, g: Vector) -> float:
        return self._space.share(g, self._state.d)

    # At an iterate

    def _begin(self) -> None:
        progress, state = self._progress, self._state
        state.initial_norm = self._space.norm(
            self._tested(progress.x, progress.g), self._solver.norm
        )
        state.projection = self._recursion.project(self._followed())
        self._measure()

    def _tested(self, x: Vector, g: Vector) -> Vector:
        """The vector whose norm the stopping test takes."""
        return g

    def _tested_here(self) -> Vector:
        """The same at this iterate, once `_followed` has been called."""
        return self._progress.g

    def _followed(self) -> Vector:
        """The vector to which W will be applied at this iterate."""
        return self._progress.g

    def _measure(self, *others: Vector) -> list[float]:
        """Evaluate the stopping test; in the same collective call, the lengths of `others`."""
        progress, state, kind = self._progress, self._state, self._solver.norm
        tested = self._tested_here()
        wanted: list[tuple[Vector, Norm]] = [(v, "metric") for v in (*others, tested)]
        if kind != "metric":
            wanted.append((tested, kind))
        if self._solver._tests_x:
            wanted.append((progress.x, kind))
        norms = self._space.measure(wanted)
        x_norm = norms.pop() if self._solver._tests_x else math.nan
        state.g_length, progress.gradient_norm = norms[len(others)], norms[-1]
        progress.criterion = self._criterion(progress.gradient_norm, x_norm)
        return norms[: len(others)]

    def _criterion(self, gradient_norm: float, x_norm: float) -> float:
        if gradient_norm == 0:
            return 0.0
        return gradient_norm / self._solver._gradient_unit(self._state.initial_norm, x_norm)

    def _proceed(self) -> None:
        progress, state = self._progress, self._state
        if progress.criterion < self._solver.tolerance or progress.gradient_norm == 0:
            self._end(Status.CONVERGED)
        elif not (self._limit_reached() or state.search or self._solver.preconditioner.supplied):
            self._open_search()

    def _aim(self) -> None:
        """Set the direction d."""
        self._recursion.direction(self._progress.g, self._state.projection, self._state.d)

    def _scale_first_direction(self) -> float:
        """Without pairs H⁰ has no meaningful scale: size d for a first step, and return its t."""
        progress, state, solver = self._progress, self._state, self._solver
        d_norm, x_norm = self._space.measure([(state.d, "metric"), (progress.x, "metric")])
        state.d /= d_norm
        slope = self._space.dot(progress.g, state.d)
        if not slope < 0:
            return 1.0
        if solver.expected_decrease is not None:
            length = 2 * solver.expected_decrease / -slope
        else:
            length = solver._first_length(progress.f, slope, x_norm, d_norm / state.g_length)
        step = solver._first_step(state.g_length)
        state.d *= length / step
        return step

    def _open_search(self) -> None:
        progress, state, solver = self._progress, self._state, self._solver
        self._aim()
        step = 1.0 if self._recursion.count else self._scale_first_direction()
        wanted: list[tuple[Vector, Norm]] = []
        if solver.x_resolution is not None:
            wanted.append((state.d, "sup"))
        if self._events.active:
            wanted.append((state.d, "metric"))
        *norms, slope = self._space.measure(wanted, [(progress.g, state.d)])
        if not -math.inf < slope < 0:
            self._end(Status.NO_DESCENT)
            return
        min_step, angle = _MIN_STEP, math.nan
        if solver.x_resolution is not None:
            min_step = min(max(min_step, solver.x_resolution / norms[0]), _MAX_STEP)
        if self._events.active:
            angle = math.degrees(math.acos(min(1.0, -slope / state.g_length / norms[-1])))
        line, search = Line(progress.f, slope, step, min_step, _MAX_STEP), solver.line_search
        state.search = Search(line, search.start(line), search.first_step(line), angle)

    # A diagonal from the user, between an iterate and its direction

    @property
    def needs_diagonal(self) -> bool:
        return self._state.search is None and self._progress.evaluated and not self.done

    def tell_diagonal(self, diagonal: ArrayLike) -> None:
        self._require_open()
        if not self.needs_diagonal:
            super().tell_diagonal(diagonal)
        self._offer_diagonal(lambda: diagonal, strict=True)

    def _settle(self) -> None:
        if self.needs_diagonal and (source := self._solver.preconditioner.source()) is not None:
            self._offer_diagonal(lambda: source(self.ask()), strict=False)

    def _offer_diagonal(self, fetch: Callable[[], ArrayLike], strict: bool) -> None:
        """Take H⁰. A bad entry raises if the caller can try again, and otherwise ends the run."""
        try:
            diagonal = self._space.flatten(fetch(), "the diagonal").copy()
            problem = not_positive(diagonal, "the diagonal")
            if problem and strict:
                raise ValueError(problem)
        except Exception:
            self._abandon()
            raise
        errors, stops, failures, *_ = self._poll(False, False, problem is not None, 0.0, 0.0)
        if errors:
            raise peer_error()
        if stops:
            self._transition(self._end, Status.STOPPED)
        elif failures:
            self._transition(self._end, Status.BAD_DIAGONAL, f"({problem or 'on another rank'}.)")
        else:
            self._recursion.state.preconditioner = diagonal
            self._transition(self._open_search)

    # At a trial

    def _advance(self, f: float, g: Vector | None, slope: float) -> None:
        search = self._state.search
        assert search is not None
        trial = Trial(search.step, math.inf if g is None else f, math.nan if g is None else slope)
        search.trials.append(trial)
        outcome = self._judge(search, trial)
        if outcome is Verdict.ACCEPT and g is None:
            raise ValueError("line_search accepted a trial at which the simulator failed")
        if not isinstance(outcome, Verdict):
            outcome = self._vet(outcome)
        if StepTried in self._heard:
            self._post(StepTried, line=search.line, trial=trial, outcome=outcome)

        if outcome is Verdict.ACCEPT:
            assert g is not None
            self._accept(search, trial, g)
            return
        if g is not None and f < (search.best or search.line).value:
            search.best, search.best_g = trial, None  # frees the old copy first
            search.best_g = g.copy()
        if isinstance(outcome, Verdict):
            self._give_up(search, outcome)
        elif len(search.trials) == _SUSPICIOUS and contradicts_slope(search.line, search.trials):
            self._end(Status.WRONG_GRADIENT)
        else:
            search.step = outcome

    def _judge(self, search: Search, trial: Trial) -> float | Verdict:
        return self._solver.line_search.judge(search.line, search.state, trial)

    def _vet(self, step: float) -> float | Verdict:
        """Pass the line search's next step, unless it would waste a simulation."""
        if step is None or not 0 < step < math.inf:
            raise ValueError(f"line_search must return a positive step or a Verdict, not {step!r}")
        step = float(step)
        moves = self._space.differ(self._point_at(step), self._progress.x)
        return step if moves else Verdict.ROUNDING

    def _give_up(self, search: Search, verdict: Verdict) -> None:
        search.verdict = verdict
        unresolved = search.line.min_step > _MIN_STEP and verdict in (
            Verdict.BRACKET_COLLAPSED,
            Verdict.STEP_TOO_SMALL,
        )
        status = diagnose(search.line, search.trials, verdict, unresolved)
        self._end(status, f"After {len(search.trials)} trials, {verdict.value}.")

    def _accept(self, search: Search, trial: Trial, g: Vector) -> None:
        progress = self._progress
        self._state.search = search.best_g = None
        curvature, pair = self._move(search.line, trial, g)
        progress.f = trial.value
        progress.iterations += 1
        if Updated in self._heard:
            self._post_update(curvature, pair)
        if Iterated in self._heard:
            self._post_iteration(
                Iterated, step=trial.step, slope=search.line.slope, angle=search.angle
            )

    def _move(self, line: Line, trial: Trial, g: Vector) -> tuple[float, Pair | None]:
        """Step to the accepted trial, and learn from it. Return ⟨y, s⟩, and the pair if stored."""
        progress, state, recursion = self._progress, self._state, self._recursion
        # With s = t d, the two slopes give ⟨y, s⟩ before the oldest pair is overwritten.
        curvature = trial.step * (trial.slope - line.slope)
        if not self._is_safe(curvature, trial.step * line.slope):
            progress.x[:], progress.g[:] = self._point_at(trial.step), g
            state.projection = recursion.project(g)
            self._measure()
            return curvature, None
        correcting = self._solver.line_search.correct_pairs
        fix = self._correction(line, trial, g) if correcting else Correction(curvature)
        s, y = recursion.buffers(state.d)
        take_step(progress.x, trial.step, state.d, s, fix, recursion)
        take_gradient(progress.g, g, y, fix, recursion)
        return self._learn(s, y, fix, progress.g, state.projection)

    def _learn(
        self, s: Vector, y: Vector, fix: Correction, followed: Vector, before: Vector | None
    ) -> tuple[float, Pair]:
        """Measure the new iterate and store its pair. `before` is as for ``Recursion.push``."""
        (y_norm,) = self._measure(y)
        pair = Pair(s, y, fix.curvature, fix.curvature / y_norm / y_norm)
        # ⟨S, y⟩ is the difference of two products at hand, unless y is lost beside g.
        before = before if y_norm > self._cancellation * self._state.g_length else None
        self._state.projection = self._recursion.push(pair, followed, before, fix.of_change)
        return pair.curvature, pair

    def _correction(self, line: Line, trial: Trial, g: Vector) -> Correction:
        fix, recursion = stiffened(line, trial), self._recursion
        if not (recursion.count and fix.looks_quadratic):
            return fix
        last = recursion.newest
        before, after = self._state.projection.item(last), self._space.dot(recursion.steps[last], g)
        # W ȳ = s̄, so that ⟨s, ȳ⟩ = −t ⟨g, s̄⟩.
        curvature = recursion.state.curvatures.item(last)
        return fix.conjugated(-trial.step * before, after - before, curvature)

    def _is_safe(self, curvature: float, decrease: float) -> bool:
        """Whether ⟨y, s⟩ is positive beyond the rounding of ⟨g, s⟩, and can be divided by."""
        return max(-100 * self._space.epsilon * decrease, 1e-300) < curvature < math.inf

    def _post_update(self, curvature: float, pair: Pair | None) -> None:
        fit, diagonal = self._solver.preconditioner.report(self._recursion.state.preconditioner)
        self._post(
            Updated,
            stored=pair is not None,
            curvature=curvature,
            scaling=None if pair is None else pair.scaling,
            fit=fit,
            diagonal=None if diagonal is None else self._picture(diagonal),
        )

    # At the end

    def _end(self, status: Status, detail: str = "") -> None:
        search = self._state.search
        if search is not None and search.best is not None and search.best_g is not None:
            x, kind = self._point_at(search.best.step), self._solver.norm
            norms = self._space.measure([(self._tested(x, search.best_g), kind), (x, kind)])
            search.best_criterion = self._criterion(*norms)
        super()._end(status, detail)

    def _report(self) -> Result:
        progress, search = self._progress, self._state.search
        extra = {
            "inverse_hessian": InverseHessian(self._recursion),
            "verdict": None if search is None else search.verdict,
        }
        # Only the iterate has passed the test, so success never returns a trial.
        if search and search.best and progress.status is not Status.CONVERGED:
            assert search.best_g is not None
            x, f, g = self._point_at(search.best.step), search.best.value, search.best_g.copy()
            return self._result_at(Result, x, f, g, search.best_criterion, **extra)
        x, g = progress.x.copy(), progress.g.copy()
        return self._result_at(Result, x, progress.f, g, progress.criterion, **extra)

    def _start_details(self) -> dict[str, Any]:
        return {"pairs": self._recursion.count}

    def _write(self, path: PathLike) -> None:
        solver, recursion = self._solver, self._recursion
        traits = solver._traits() | space_traits(self._space)
        state = [self._progress, self._state, recursion.state]
        write_save(path, self._space, traits, solver._codec(recursion), state, recursion)
