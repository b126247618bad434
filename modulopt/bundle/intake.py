"""Takes an answer into the model: its cut, checked against convexity, and what else it shows."""

import math
from typing import Any

from modulopt._arrays import EPSILON, Vector
from modulopt.bundle.answers.feasibility import FeasibilityCut
from modulopt.bundle.answers.inexact import read_safe_value
from modulopt.bundle.events import BundleCompressed, ConvexityViolated
from modulopt.bundle.models.base import Model
from modulopt.bundle.models.pool import CutPool
from modulopt.bundle.settings import Settings
from modulopt.bundle.state import BundleState
from modulopt.running.method import Progress
from modulopt.running.reporter import Reporter


class Intake:
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        settings: Settings,
        reporter: Reporter,
    ) -> None:
        self._progress = progress
        self._state = state
        self._model = model
        self._settings = settings
        self._reporter = reporter
        self._told_safe = -math.inf  # with the last answer
        self._told_cut: FeasibilityCut | None = None
        model.constrain(progress.box, progress.rows)

    @property
    def source(self) -> int:
        """The index of the last simulation among the weights."""
        return self._state.inherited + self._progress.simulations - 1

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        value, gradient = self._model.read(f, g)
        self._told_safe = read_safe_value(f, value)
        return value, gradient

    def read_cut(self, cut: Any) -> None:
        self._told_cut = FeasibilityCut.read(cut, self._model.space)

    def impose_cut(self, point: Vector) -> bool:
        """If a failure at this point came with a cut that parts it from the centre. Say if so."""
        now = self._progress
        space = self._model.space
        cut = self._told_cut
        self._told_cut = None
        if space.any(cut is None):
            return False
        assert cut is not None
        (limit,) = space.comm.reduce([], [cut.limit])
        cut = cut._replace(limit=limit)
        if not cut.separates(space, point, now.x if now.evaluated else None):
            return False
        cut.impose(space, now)
        self._model.constrain(now.box, now.rows)
        return True

    def note_safe_value(self, x: Vector, f: float) -> None:
        (safe,) = self._model.space.comm.reduce([], [self._told_safe])
        self._state.safe.note_answer(x, f, safe)

    def begin(self) -> None:
        now = self._progress
        self.note_safe_value(now.x, now.f)
        self._state.safe.after_move()
        self._model.begin(now.g, self.source)

    def inherit(self, pool: CutPool) -> None:
        now = self._progress
        slopes = self._model.inherit(pool, now.x, now.f)
        self._check_convexity(self._model.errors, slopes, now.f)

    def add_cut(self, f: float, g: Vector, slope: float) -> bool:
        """That of the pending trial. Say whether it can be trusted."""
        model = self._model
        if not model.can_hold(g):
            return False
        errors, slopes = model.new_errors(self._state.pending.d, self._progress.f - f, slope)
        convex = self._check_convexity(errors, slopes, f)
        if not convex:
            self._state.convexity.count_violation()
        rounding = EPSILON * (abs(f) + abs(slopes))
        merged = model.add(g, errors + rounding, self.source)
        if merged is not None:
            self._reporter.post(BundleCompressed, merged=merged, cuts=model.cuts.count)
        return convex

    def recentre(self, f: float) -> None:
        """Before the centre moves to the pending trial, whose value is `f`."""
        slopes = self._model.recentre(self._state.pending.d, f - self._progress.f, self.source)
        self._state.safe.after_move()
        self._check_convexity(self._model.errors, slopes, f)

    def restart(self) -> None:
        now = self._progress
        self._model.restart(now.g, self._state.inherited + now.source - 1)

    def _check_convexity(self, errors: Vector, slopes: Vector, f: float) -> bool:
        state = self._state
        level = abs(f) + abs(self._progress.f)
        gap = state.safe.centre_gap
        excess = state.convexity.check(errors, slopes, level, gap, self._settings)
        if excess:
            self._reporter.post(ConvexityViolated, excess=excess)
        return not excess
