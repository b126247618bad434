"""The parts that give L-BFGS-B's options, and SciPy's callback, their meaning."""

import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.running.events import Iterated
from modulopt.running.listener import Listener
from modulopt.running.simulator import StopOptimization
from modulopt.stopping.base import Iterate, StoppingTest, explanation
from modulopt.stopping.condition import Condition, sentence


class Tolerances(StoppingTest):
    """L-BFGS-B's two tests, for one run. Without `gtol`, the solver's `own` takes its place.

    That may ask for more than differences can give, so a gradient that is `estimated` also passes
    at L-BFGS-B's default, or at that share of its first size if this is less.
    """

    unanimous: ClassVar[bool] = True

    def __init__(
        self,
        own: StoppingTest,
        gtol: float | None,
        ftol: float | None,
        box: tuple[Any, Any],
        to_jac: Callable[[Vector], Vector],
        estimated: bool,
    ) -> None:
        self._own, self._gtol, self._ftol, self._box, self._to_jac = own, gtol, ftol, box, to_jac
        self.reason = ""
        self._estimated, self._enough = estimated, math.nan
        for name in (
            "needs_x_norm",
            "needs_past_f",
            *(("relative", "guarded") if gtol is None else ()),
        ):
            vars(self)[name] = getattr(own, name)

    def criterion(self, gradient_norm: float, initial_norm: float, x_norm: float) -> float:
        return self._own.criterion(gradient_norm, initial_norm, x_norm)

    def met(self, iterate: Iterate) -> bool:
        if self._gtol is None:
            if iterate.meets(self._own):
                return True
            if self._estimated:
                if math.isnan(self._enough):
                    self._enough = 1e-5 * min(1.0, self._steepest(iterate))
                if self._steepest(iterate) <= self._enough:
                    self.reason = "The differences are within L-BFGS-B's default gtol."
        elif within := self._within(self._gtol, iterate):
            self.reason = f"The projected gradient, {within.value:.3g}, is within gtol."
        if not self.reason and self._ftol is not None and iterate.past_f:
            old, f = iterate.past_f[-1], iterate.f
            small = old - f <= self._ftol * max(abs(old), abs(f), 1.0)
            self.reason = "f fell by less than ftol, which shows no minimum." if small else ""
        return bool(self.reason)

    def explain(self, iterate: Iterate) -> str:
        if self.reason or self._gtol is None:
            return self.reason or explanation(self._own, iterate)
        return sentence(self._within(self._gtol, iterate))

    def _within(self, gtol: float, iterate: Iterate) -> Condition:
        (steepest,) = iterate.space.comm.reduce([], [self._steepest(iterate)])
        return Condition("the projected gradient", steepest, gtol)

    def _steepest(self, iterate: Iterate) -> float:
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
