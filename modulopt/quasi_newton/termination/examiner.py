"""Puts the solver's stopping test to each iterate, once, as a value that the test may keep."""

import enum
import weakref
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from attrs import Factory, define, evolve, frozen

from modulopt._arrays import snapshot
from modulopt.geometry.space import Space
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.method import Progress
from modulopt.running.status import Status
from modulopt.stopping.base import StoppingTest, explanation
from modulopt.stopping.guard import Guard
from modulopt.stopping.typical import RelativeLength

T = TypeVar("T")


class Waiver(enum.Enum):
    """What counts as met, once a failed search has shown that x is as good as it can be."""

    NOTHING = enum.auto()
    GUARD = enum.auto()
    GUARDED_TESTS = enum.auto()


class _Point:
    """The costly parts of an iterate. Each is made when it is first asked for."""

    def __init__(
        self, space: Space, progress: Progress, past_f: list[float], guard: Callable[[], Guard]
    ) -> None:
        self._space, self._progress, self._past_f, self.guard = space, progress, past_f, guard

    @cached_property
    def x(self) -> Any:
        return self._space.layout.point(snapshot(self._progress.x))

    @cached_property
    def g(self) -> Any:
        return self._space.shown_gradient(snapshot(self._progress.g))

    @cached_property
    def past_f(self) -> tuple[float, ...]:
        return tuple(self._past_f)

    def detach(self) -> None:
        """Make them all, before the run moves on."""
        _ = self.x, self.g, self.past_f
        guard = self.guard()
        self.guard = lambda: guard
        del self._progress


@define
class _Answers:
    """Those of the tests at one iterate, but for the ones that a waiver could change."""

    given: dict[int, tuple[StoppingTest, bool]] = Factory(dict)
    waivable: int = 0  # how often the guard was consulted


@frozen(repr=False, eq=False)
class _Iterate:
    """The `Iterate` of stopping/base.py."""

    space: Space
    tolerance: float
    f: float
    iterations: int
    gradient_norm: float
    criterion: float
    _other_norms: tuple[float, float]  # ‖g(x0)‖ and ‖x‖
    _tolerance_factor: float
    _waiver: Waiver
    _point: _Point
    _answers: _Answers

    @property
    def x(self) -> Any:
        return self._point.x

    @property
    def g(self) -> Any:
        return self._point.g

    @property
    def past_f(self) -> tuple[float, ...]:
        return self._point.past_f

    def guard(self, relative: bool) -> Guard:
        return self._point.guard()._replace(
            tolerance_factor=self._tolerance_factor if relative else 1
        )

    def is_settled(self, relative: bool) -> bool:
        self._answers.waivable += 1
        waived = self._waiver is not Waiver.NOTHING
        return waived or self.gradient_norm == 0 or self.guard(relative).holds

    def seen_by(self, test: StoppingTest) -> "_Iterate":
        own = self.gradient_norm and test.criterion(self.gradient_norm, *self._other_norms)
        return self if own == self.criterion else evolve(self, criterion=own)

    def meets(self, test: StoppingTest) -> bool:
        answers, before = self._answers, self._answers.waivable
        answers.waivable += test.guarded
        if test.guarded and self._waiver is Waiver.GUARDED_TESTS:
            return True
        if id(test) in answers.given:
            return answers.given[id(test)][1]
        met = test.met(self.seen_by(test))
        if not isinstance(met, bool | np.bool_):
            raise TypeError(f"{type(test).__name__}.met must return True or False, not {met!r:.60}")
        met = bool(met) if test.unanimous else not self.space.any(not met)
        if answers.waivable == before:
            answers.given[id(test)] = test, met
        return met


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
        self._test, self._tolerance, self._factor = test, tolerance, tolerance / default_tolerance
        self._space, self._progress, self._measures = space, progress, measures
        self._enough = tolerance if test.needs_small_criterion else np.inf
        self._answers, self._answered = _Answers(), -1
        self.needs_small_criterion = test.needs_small_criterion

    @property
    def tolerance_factor(self) -> float:
        """k, by which the guard loosens."""
        return max(1.0, self._factor) if self._test.relative else 1.0

    def guard_may_decide(self) -> bool:
        """Whether the test is met once the guard stands in, as it may under a usual tolerance."""
        return self._factor >= 1 and self.is_met(Waiver.GUARDED_TESTS)

    def waiver_of_old_save(self, after_failure: bool) -> Waiver:
        """A run that converged under save format 1 or 2 has passed the guard of its day."""
        if self._progress.status is not Status.CONVERGED or self._measures.trail.span is not None:
            return Waiver.NOTHING
        if after_failure:
            return Waiver.GUARDED_TESTS if self._factor >= 1 else Waiver.NOTHING
        guard = self._measures.guard()._replace(
            step=RelativeLength(0, 0), tolerance_factor=self.tolerance_factor
        )
        return Waiver.GUARD if guard.holds else Waiver.NOTHING

    def is_met(self, waiver: Waiver = Waiver.NOTHING) -> bool:
        if self._progress.criterion > self._enough and waiver is not Waiver.GUARDED_TESTS:
            return False
        return self._ask(lambda iterate: iterate.meets(self._test), waiver)

    def explain(self) -> str:
        return self._ask(lambda iterate: explanation(self._test, iterate), Waiver.NOTHING)

    def _ask(self, question: Callable[[_Iterate], T], waiver: Waiver) -> T:
        now, measures = self._progress, self._measures
        if self._answered != now.iterations:
            self._answers, self._answered = _Answers(), now.iterations
        scalars = self._tolerance, now.f, now.iterations, now.gradient_norm, now.criterion
        norms, factor = (measures.trail.initial_norm, measures.x_norm), max(1.0, self._factor)
        guard = cache(measures.guard)
        point = _Point(self._space, now, measures.trail.past_f, guard)
        answer = question(
            _Iterate(self._space, *scalars, norms, factor, waiver, point, self._answers)
        )
        # Copies of x and g are made only if the test has kept the iterate.
        alive = weakref.ref(point)
        del point
        if self._space.any((kept := alive()) is not None):
            guard()  # on every rank, as it is collective
        if kept is not None:
            kept.detach()
        return answer
