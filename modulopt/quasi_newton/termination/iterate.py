"""The iterate that a stopping test is handed, and may keep.

Copying x and g at each iterate would double the time at n = 10⁵, so they are copied on demand.
"""

import enum
from collections.abc import Callable
from functools import cached_property
from typing import Any

from attrs import Factory, define, evolve, frozen

from modulopt._arrays import snapshot
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.stopping.base import StoppingTest, checked_answer
from modulopt.stopping.guard import Guard


class Waiver(enum.Enum):
    """What counts as met, once a failed search has shown that x is as good as it can be."""

    NOTHING = enum.auto()
    GUARD = enum.auto()
    GUARDED_TESTS = enum.auto()


class Point:
    """The costly parts of an iterate. Each is made when it is first asked for."""

    def __init__(
        self, space: Space, progress: Progress, past_f: list[float], guard: Callable[[], Guard]
    ) -> None:
        self._space = space
        self._progress = progress
        self._past_f = past_f
        self.guard = guard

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
class Answers:
    """Those of the tests at one iterate, but for the ones that a waiver could change."""

    given: dict[int, tuple[StoppingTest, bool]] = Factory(dict)
    waivable: int = 0  # how often the guard was consulted


@frozen(repr=False, eq=False)
class LazyIterate:
    """The `Iterate` of stopping/base.py."""

    space: Space
    tolerance: float
    f: float
    iterations: int
    gradient_norm: float
    criterion: float
    _initial_norm: float  # ‖g(x0)‖
    _x_norm: float
    _tolerance_factor: float
    _waiver: Waiver
    _point: Point
    _answers: Answers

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

    def seen_by(self, test: StoppingTest) -> "LazyIterate":
        own = 0.0
        if self.gradient_norm:
            own = test.criterion(self.gradient_norm, self._initial_norm, self._x_norm)
        return self if own == self.criterion else evolve(self, criterion=own)

    def meets(self, test: StoppingTest) -> bool:
        answers = self._answers
        before = answers.waivable
        if test.guarded:
            answers.waivable += 1
            if self._waiver is Waiver.GUARDED_TESTS:
                return True
        if id(test) in answers.given:
            return answers.given[id(test)][1]
        met = checked_answer(test, self)
        if answers.waivable == before:
            answers.given[id(test)] = test, met
        return met
