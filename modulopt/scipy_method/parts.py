"""The parts that give L-BFGS-B's options, and SciPy's callback, their meaning."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from attrs import evolve, frozen

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.running.events import Event, Finished, Iterated, Started
from modulopt.running.listener import Listener
from modulopt.running.result import Result
from modulopt.running.simulator import StopOptimization
from modulopt.stopping.base import Iterate, StoppingTest, explanation
from modulopt.stopping.condition import Condition, sentence

_GTOL = 1e-5  # L-BFGS-B's default


class Tolerances(StoppingTest):
    """L-BFGS-B's two tests, for one run. Without `gtol`, the solver's `own` takes its place.

    That may ask for more than differences can give, so a gradient that is `estimated` also passes
    at L-BFGS-B's default, or at that share of its first size if this is less; but only under the
    guard, since any gradient is that small in large enough units.
    """

    unanimous: ClassVar[bool] = True

    def __init__(
        self,
        own: StoppingTest,
        gtol: float | None,
        ftol: float | None,
        box: tuple[Any, Any] | None,
        to_jac: Callable[[Vector], Vector],
        estimated: bool,
    ) -> None:
        self._own, self._gtol, self._ftol, self._box, self._to_jac = own, gtol, ftol, box, to_jac
        self.reason = ""
        self._estimated = estimated
        self._enough = math.nan
        self._enough_sensitivity = math.nan
        self._initial_norm = 0.0  # at the user's x0, since better differences begin another run
        for name in (
            "needs_x_norm",
            "needs_past_f",
            *(("relative", "guarded") if gtol is None else ()),
        ):
            vars(self)[name] = getattr(own, name)

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        self._initial_norm = self._initial_norm or initial_norm
        return self._own.criterion(gradient_norm, self._initial_norm, x_norm)

    def met(self, iterate: Iterate) -> bool:
        if self._gtol is None:
            if iterate.meets(self._own):
                return True
            if self._estimated and self._is_within_differences(iterate):
                self.reason = "The differences are within L-BFGS-B's default gtol."
        elif within := self._within(self._gtol, iterate):
            self.reason = f"The projected gradient, {within.value:.3g}, is within gtol."
        if not self.reason and self._ftol is not None and iterate.past_f:
            old, f = iterate.past_f[-1], iterate.f
            small = old - f <= self._ftol * max(abs(old), abs(f), 1.0)
            self.reason = "f fell by less than ftol, which shows no minimum." if small else ""
        return bool(self.reason)

    def _is_within_differences(self, iterate: Iterate) -> bool:
        if math.isnan(self._enough):
            self._enough = _GTOL * min(1.0, self._steepest(iterate))
            self._enough_sensitivity = _GTOL * min(1.0, abs(iterate.f))
        if self._steepest(iterate) > self._enough:
            return False
        guard = iterate.guard(relative=True)
        # The error of the differences keeps an f that tends to 0 from passing the guard as zero.
        is_flat = guard.small_step and guard.sensitivity.upper <= self._enough_sensitivity
        return bool(is_flat) or iterate.is_settled(relative=True)

    def explain(self, iterate: Iterate) -> str:
        if self.reason or self._gtol is None:
            return self.reason or explanation(self._own, iterate)
        return sentence(self._within(self._gtol, iterate))

    def _within(self, gtol: float, iterate: Iterate) -> Condition:
        (steepest,) = iterate.space.comm.reduce([], [self._steepest(iterate)])
        return Condition("the projected gradient", steepest, gtol)

    def _steepest(self, iterate: Iterate) -> float:
        if self._box is None:  # there are constraints, on which the solver has projected g
            return iterate.gradient_norm
        x, (lower, upper) = iterate.x.ravel(), self._box
        g = np.clip(self._to_jac(iterate.g.ravel()), x - upper, x - lower)
        return float(abs(g).max(initial=0))


@frozen
class FewTrials(LineSearch):
    """Another search, which gives up after `most` trials."""

    search: LineSearch
    most: int

    @property
    def correct_pairs(self) -> bool:  # type: ignore[override]
        return self.search.correct_pairs

    def start(self, line: Line) -> list[Any]:
        return [0, self.search.start(line)]

    def first_step(self, line: Line) -> float:
        return self.search.first_step(line)

    def judge(self, line: Line, state: list[Any], trial: Trial) -> float | Verdict:
        state[0] += 1
        outcome = self.search.judge(line, state[1], trial)
        spent = state[0] >= self.most and not isinstance(outcome, Verdict)
        return Verdict.TOO_MANY_TRIALS if spent else outcome


class Callback(Listener):
    """SciPy leaves it to a custom method to tell the two forms of callback apart."""

    events = (Iterated,)

    def __init__(self, callback: Callable[..., Any]) -> None:
        self._callback, self.raised = callback, False
        try:
            self._modern = set(inspect.signature(callback).parameters) == {"intermediate_result"}
        except ValueError:  # some built-ins have no signature
            self._modern = False

    def __call__(self, event: Iterated) -> None:
        x, summary = event.x.copy(), require("scipy.optimize", "scipy").OptimizeResult
        try:
            if self._modern:
                self._callback(intermediate_result=summary(x=x, fun=event.f, nit=event.iteration))
            else:
                self._callback(x)
        except StopIteration:
            self.raised = True
            raise StopOptimization from None


class Joined(Listener):
    """Another listener, to which the runs of one call are one run. `Finished` awaits `finish`."""

    def __init__(self, listener: Callable[[Any], object]) -> None:
        self._listener = listener
        self.events = getattr(listener, "events", (Event,))
        self.every_rank = getattr(listener, "every_rank", True)
        self._last: Finished | None = None
        self._done: Result | None = None

    def follow(self, done: Result | None) -> None:
        """The next run goes on from this result."""
        self._done = done

    def __call__(self, event: Any) -> None:
        if self._done is not None and isinstance(event, Event):
            if isinstance(event, Started):
                return
            iteration = event.iteration + self._done.iterations
            simulations = event.simulations + self._done.simulations
            event = evolve(event, iteration=iteration, simulations=simulations)
        if isinstance(event, Finished):
            self._last = event
        else:
            self._listener(event)

    def finish(self, result: Result) -> None:
        if self._last is not None:
            with suppress(StopOptimization):
                self._listener(evolve(self._last, result=result))
