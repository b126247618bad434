"""What follows a failed search: a fresh start, or an end whose status is true."""

import math
from typing import NamedTuple

from modulopt.quasi_newton.diagnosis import is_coarse, jumps, reach
from modulopt.quasi_newton.gauge import Gauge
from modulopt.quasi_newton.paths import Path
from modulopt.quasi_newton.state import Search
from modulopt.running.status import Status
from modulopt.stopping.guard import STAKE, Guard

_GAIN = 1e-10  # of |f|: a fresh start that gains less has gained nothing
_NEARLY = 20.0  # how far the guard may be missed at a point that we advise to accept
_HARDLY = 1e-5  # a step over the size of x


class Ending(NamedTuple):
    status: Status
    detail: str = ""


class Recovery:
    """With `restart` off, the first failure is the end, as in the manuals."""

    def __init__(self, restart: bool, path: Path, gauge: Gauge) -> None:
        self._restart, self._gauge = restart, gauge
        self._progress, self._state, self._pairs = path.progress, path.state, path.recursion

    def after(self, search: Search | None, failure: Ending) -> Ending | None:
        """The end of the run, or None for a fresh start. There is no search without descent."""
        if self._is_on_trial(search):
            if self._restart and self._pairs.count:  # those of the leap say nothing of a plateau
                return None
            self._state.surprise = 0.0
            if self._gauge.is_met():
                return Ending(Status.CONVERGED)

        cause, state = failure.status, self._state
        state.extent = max(state.extent, self._gauge.space.norm(self._progress.x))
        astray = self._gauge.is_astray
        if cause is Status.UNBOUNDED and self._restart and self._fell_short(search):
            failure = failure._replace(status=Status.LINE_SEARCH_FAILED)
        elif cause in (Status.UNBOUNDED, Status.X_RESOLUTION):
            return failure
        elif cause is Status.WRONG_GRADIENT:  # as it seems, too, once steps are lost in a vast x
            return Ending(Status.UNBOUNDED) if astray else failure

        guard, move = self._gauge.guard(), math.inf  # how far off the minimum along d is
        if search is not None and cause is not Status.SIMULATION_FAILED:
            step = reach(search.line, search.trials) if search.trials else search.step
            move = step * self._relative_length()
        # The size that a variable once had must not be what makes f look tiny.
        present = guard._replace(stake=self._gauge.present_stake())
        on_floor = cause is Status.ROUNDING_FLOOR
        exact = not astray and self._is_fitted(present, move)
        if self._gauge.guard_decides and (exact or (on_floor and self._is_flat(guard, move))):
            return Ending(Status.CONVERGED, "The guard holds, and rounding hides any decrease.")

        nearly = guard._replace(laxity=_NEARLY)
        seen = present._replace(f=0.0) if self._is_all_noise(search) else present
        fitted = seen._replace(laxity=5 * _NEARLY).is_exact_fit(lambda: 5 * _NEARLY * move)
        coarse = search is not None and is_coarse(search.line, search.trials)
        level = on_floor and (nearly if coarse else guard).is_flat
        if self._restart and self._start_afresh(search, fitted, level):
            return None
        if nearly.is_flat:
            if on_floor and self._gauge.only_guard_objects:
                return Ending(Status.CONVERGED, "Rounding hides any further decrease.")
            return failure
        if astray:
            return Ending(Status.UNBOUNDED)
        if fitted:
            return Ending(Status.ROUNDING_FLOOR, failure.detail)
        if on_floor:
            doubt = f"g says that f could still change by {guard.stake:.3g}."
            return Ending(Status.LINE_SEARCH_FAILED, f"{failure.detail} {doubt}")
        return failure

    def _is_on_trial(self, search: Search | None) -> bool:
        """Whether the iterate may be on a plateau, and this search has found no way off it."""
        guard = self._gauge.guard()
        gain = guard.f - search.best.value if search and search.best else 0.0
        flat = guard.is_flat and gain <= STAKE * abs(guard.f)
        return flat and guard.may_be_plateau(self._state.surprise)

    def _fell_short(self, search: Search | None) -> bool:
        """Whether a search that never turned upwards just began with too short a step."""
        return bool(search and search.best and search.best.step * self._relative_length() < 1e8)

    def _relative_length(self) -> float:
        return self._gauge.sizes.relative(self._progress.x, self._state.d)

    def _is_all_noise(self, search: Search | None) -> bool:
        """Whether f jumps by about as much as it is, over steps that hardly move x."""
        if search is None:
            return False
        length, least = self._relative_length(), abs(search.line.value) / _NEARLY
        seen = jumps(search.line, search.trials)
        return any(step * length <= _HARDLY and abs(change) >= least for step, change in seen)

    def _is_fitted(self, guard: Guard, move: float) -> bool:
        # At a kink f falls to nothing, and g does not.
        fallen = self._progress.gradient_norm < 1e-2 * self._state.initial_norm
        return (guard if fallen else guard._replace(f=guard.initial_f)).is_exact_fit(lambda: move)

    def _is_flat(self, guard: Guard, move: float) -> bool:
        # A large constant makes any f flat, so something else must vouch for x: what f has
        # gained, or the distance that is left by the pairs, which a fresh start would not know.
        small, state = guard.laxity * STAKE, self._state
        near = state.restarted_at is None and move <= small / 10
        vouched = near or guard.stake <= small * (state.initial_f - guard.f)
        return guard.is_flat and vouched

    def _start_afresh(self, search: Search | None, fitted: bool, level: bool) -> bool:
        """Plan a fresh start, unless they have stopped gaining.

        Every other one is stretched, which frees the variables that a badly scaled one, or one at
        the edge of the domain, holds back. There are none to free where f is `level` at its
        floor, or `fitted` to nearly 0.
        """
        state = self._state
        lowest = search.best.value if search and search.best else self._progress.f
        before = state.initial_f if state.restarted_at is None else state.restarted_at
        idle = before - lowest <= _GAIN * abs(lowest)
        was_fresh = state.restarted_at is not None or not self._pairs.count
        if was_fresh and ((idle and (state.idle or level)) or (fitted and state.stretched)):
            return False
        state.stretched = was_fresh and not state.stretched
        state.restarted_at, state.idle = lowest, idle and was_fresh
        return True
