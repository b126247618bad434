"""Puts the solver's stopping test to each iterate, once."""

import math
import weakref
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from modulopt.geometry.space import Space
from modulopt.quasi_newton.termination.iterate import Answers, LazyIterate, Point, Waiver
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.method import Progress
from modulopt.stopping.base import StoppingTest, explanation, leaves

T = TypeVar("T")


class Examiner:
    def __init__(
        self,
        test: StoppingTest,
        tolerance: float,
        default_tolerance: float,
        space: Space,
        progress: Progress,
        measures: Measures,
    ) -> None:
        self.space = space
        self.needs_small_criterion = test.needs_small_criterion
        self.is_guarded = any(leaf.guarded for leaf in leaves(test))
        self._test = test
        self._tolerance = tolerance
        self._factor = tolerance / default_tolerance
        self._progress = progress
        self._measures = measures
        self._enough = tolerance if test.needs_small_criterion else math.inf
        self._answers = Answers()
        self._answered = -1  # the iteration to which they belong

    @property
    def tolerance_factor(self) -> float:
        """k, by which the guard loosens."""
        return max(1.0, self._factor) if self._test.relative else 1.0

    @property
    def has_usual_tolerance(self) -> bool:
        """Whether it asks for no more than the default does."""
        return self._factor >= 1

    @property
    def wants_smaller_gradient(self) -> bool:
        is_on_g = any(leaf.needs_small_criterion for leaf in leaves(self._test))
        return is_on_g and self._progress.criterion > self._tolerance > 0

    def guard_may_decide(self) -> bool:
        """Whether the test is met once the guard stands in."""
        return self.has_usual_tolerance and self.is_met(Waiver.GUARDED_TESTS)

    def is_met(self, waiver: Waiver = Waiver.NOTHING) -> bool:
        if self._progress.criterion > self._enough and waiver is not Waiver.GUARDED_TESTS:
            return False
        return self._ask(lambda iterate: iterate.meets(self._test), waiver)

    def explain(self) -> str:
        return self._ask(lambda iterate: explanation(self._test, iterate), Waiver.NOTHING)

    def _ask(self, question: Callable[[LazyIterate], T], waiver: Waiver) -> T:
        now = self._progress
        if self._answered != now.iterations:
            self._answers = Answers()
            self._answered = now.iterations
        guard = cache(self._measures.guard)
        point = Point(self.space, now, self._measures.trail.past_f, guard)
        answer = question(self._iterate(point, waiver))
        # Copies of x and g are made only if the test has kept the iterate.
        alive = weakref.ref(point)
        del point
        kept = alive()
        if self.space.any(kept is not None):
            guard()  # on every rank, as it is collective
        if kept is not None:
            kept.detach()
        return answer

    def _iterate(self, point: Point, waiver: Waiver) -> LazyIterate:
        now = self._progress
        return LazyIterate(
            space=self.space,
            tolerance=self._tolerance,
            f=now.f,
            iterations=now.iterations,
            gradient_norm=now.gradient_norm,
            criterion=now.criterion,
            initial_norm=self._measures.reference_norm,
            x_norm=self._measures.x_norm,
            tolerance_factor=max(1.0, self._factor),
            waiver=waiver,
            point=point,
            answers=self._answers,
        )
