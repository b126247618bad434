"""The norms of an iterate, and the stopping test on them."""

import math
from typing import Any

from modulopt._arrays import Vector
from modulopt.geometry.sizes import Sizes, summarise
from modulopt.geometry.space import Norm
from modulopt.quasi_newton.paths import Path
from modulopt.stopping.base import StoppingTest
from modulopt.stopping.guard import STAKE, Guard, met_everywhere

_FAR, _VAST = 1e12, 1e30  # growths of x that no bounded problem is likely to need
_ROUNDING = 1e-12  # of |f(x0)|: how far below 0 an exact fit may come out


class Gauge:
    """It is also the `Iterate` that the test sees. `usual` is the solver's default tolerance."""

    def __init__(
        self, test: StoppingTest, tolerance: float, usual: float, norm: Norm, path: Path
    ) -> None:
        self.space, self.tolerance = path.space, tolerance
        self._test, self._norm, self._path, self._progress = test, norm, path, path.progress
        self._over_x, self._laxity = test.needs_x_norm, max(1.0, tolerance / usual)
        self.guard_decides = test.guarded and tolerance >= usual
        if path.progress.evaluated:
            self._resume()

    def begin(self) -> None:
        """Measure x0."""
        path = self._path
        path.state.initial_norm = self._g_norm(path.downhill_here())
        self._remember_start()
        self.measure()

    def _remember_start(self) -> None:
        state, now = self._path.state, self._progress
        state.initial_f, state.sizes = now.f, summarise(self.space, now.x)
        state.initial_length = state.extent = self.space.norm(now.x)

    def _resume(self) -> None:
        state, now = self._path.state, self._progress
        if state.sizes is None:  # format 1 kept nothing of x0 but ‖g‖
            self._remember_start()
        if not math.isclose(criterion := self.criterion_at(now.x, now.g), now.criterion):
            now.criterion = criterion  # the save was made under another test

    def measure(self, y: Vector | None = None) -> float:
        """Measure the iterate, and return the length of `y`."""
        now, path = self._progress, self._path
        y_norm, path.state.g_length, now.gradient_norm, x = path.norms(y, self._norm, self._over_x)
        now.criterion = self._criterion(now.gradient_norm, x)
        return y_norm

    def criterion_at(self, x: Vector, g: Vector) -> float:
        """The criterion at any point."""
        return self._criterion(
            self._g_norm(self._path.downhill(x, g)), self.space.norm(x, self._norm)
        )

    def _g_norm(self, g: Vector) -> float:
        return self.space.norm(g if self._norm == "metric" else self.space.as_told(g), self._norm)

    def _criterion(self, g_norm: float, x_norm: float) -> float:
        return (
            self._test.criterion(g_norm, self._path.state.initial_norm, x_norm) if g_norm else 0.0
        )

    def is_met(self) -> bool:
        return self._test.met(self) if self._test.unanimous else met_everywhere(self._test, self)

    # The guard

    @property
    def only_guard_objects(self) -> bool:
        return self._test.guarded and self._progress.criterion < self.tolerance

    @property
    def sizes(self) -> Sizes:
        assert self._path.state.sizes is not None
        return Sizes(self.space, self._path.state.sizes)

    def guard(self, relative: bool = True) -> Guard:
        now = self._progress
        stake = self.sizes.stake(now.x, self._path.downhill(now.x, now.g))
        laxity = self._laxity if relative and self._test.relative else 1.0
        return Guard(now.f, self._path.state.initial_f, stake, laxity)

    def present_stake(self) -> float:
        """The guard's stake, were each variable's size just what it is now."""
        now, start = self._progress, self._path.state.sizes
        assert start is not None
        return Sizes(self.space, 0 * start).stake(now.x, self._path.downhill(now.x, now.g))

    def is_settled(self, relative: bool) -> bool:
        now, pairs = self._progress, self._path.recursion
        if now.gradient_norm == 0 or (relative and self._laxity * STAKE > 1):
            return True
        if not now.iterations:  # x0 may have no size, and f a large constant
            return False
        guard = self.guard(relative)
        if guard.is_level(self._path.state.surprise):
            return True
        if self.is_astray:  # a vast x has a vast stake, beside which any f is tiny
            return False
        last = [(pairs.newest - k) % pairs.count for k in range(min(2, pairs.count))]
        if not guard.is_vanishing(gain=float(pairs.state.curvatures[last].sum()) / 2):
            guard = guard._replace(stake=self.present_stake())
        moves = (self.sizes.relative(now.x, pairs.steps[slot]) for slot in last)
        return guard.is_exact_fit(lambda: max(moves, default=math.inf))

    @property
    def is_astray(self) -> bool:
        """Whether f is likely to be unbounded, should the descent stall here."""
        return self.has_run_away(_FAR, _ROUNDING)

    def has_run_away(self, growth: float = _VAST, depth: float = 1.0) -> bool:
        """Whether f has fallen `depth` |f(x0)| below 0, while x grew by the factor `growth`."""
        state = self._path.state
        fallen = self._progress.f < min(state.initial_f, -depth * abs(state.initial_f))
        return fallen and state.extent > growth * max(1.0, state.initial_length)

    # The rest of what a test sees

    @property
    def x(self) -> Any:
        return self.space.form.point(_read_only(self._progress.x))

    @property
    def f(self) -> float:
        return self._progress.f

    @property
    def g(self) -> Any:
        return self.space.shown_gradient(_read_only(self._progress.g))

    @property
    def iterations(self) -> int:
        return self._progress.iterations

    @property
    def gradient_norm(self) -> float:
        return self._progress.gradient_norm

    @property
    def criterion(self) -> float:
        return self._progress.criterion


def _read_only(v: Vector) -> Vector:
    view = v.view()
    view.flags.writeable = False
    return view
