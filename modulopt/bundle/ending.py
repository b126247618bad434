"""When a bundle method ends, and with which status."""

import math

from attrs import frozen

from modulopt._arguments import Adaptive
from modulopt.bundle.state import BundleState
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.running.status import SINGLE_PRECISION, Status

_MAX_GROWTH = 1e30  # of ‖d‖ over the first, beyond which f counts as unbounded
STUCK, _MAX_STALLS, _MAX_BREACHES = 8, 10, 30
ROUNDING = 1e-12  # the relative error of an exact simulator


@frozen
class Ending:
    """The settings are N1CV2's."""

    tolerance: float
    target: float | None
    noise: float
    x_resolution: float | None
    max_step: float | None

    def size(self, progress: Progress, state: BundleState, g_norm: float, x_norm: float) -> float:
        """What the tolerance multiplies, at a centre. It scales with f, and with nothing else.

        It is a tenth of |f|, or of how much f was seen to vary if that is less, lest a constant
        loosen the test. Where the minimum is 0 that vanishes, and the slope of f near x gives a
        floor. The slope at x0 would not do: from a steep start, any point would pass. For the same
        reason the distance from x0 counts only once f is 0, as nearly as that distance can resolve,
        and either x is too, or the subproblem has no digits left.
        """
        if not isinstance(self.tolerance, Adaptive):
            return 1.0

        def rise(length: float) -> float:
            return length * max(g_norm, length / state.tau)

        f, far = abs(progress.f), state.distance
        near = min(x_norm, max(far, 1e-2 * x_norm))
        unresolved = f <= rise(1e-9 * far) and (x_norm <= 1e-9 * far or state.stalls >= STUCK)
        floor = 0.1 * rise(far) if unresolved else 1e-3 * g_norm * near
        varied = max(state.initial_f - progress.f, 1e-2 * state.first_change)
        return max(0.1 * min(f, varied), floor) or 0.1 * varied  # as at a minimiser x0 = 0 = f

    def certified(self, progress: Progress, state: BundleState) -> bool:
        """The stopping test. ‖G‖ must also have fallen, lest a timid first step make R tiny."""
        fallen = progress.gradient_norm <= 1e-3 * state.steepest
        shown = progress.gradient_norm == 0 or (state.curved and fallen)
        return shown and progress.criterion <= self.tolerance

    @property
    def is_noisy(self) -> bool:
        """Whether f may be too low by more than rounding, so that an error may be negative."""
        return self.noise > ROUNDING

    def verdict(
        self, space: Space, progress: Progress, state: BundleState
    ) -> tuple[Status, str] | None:
        """The status and its detail, if the run is over."""
        candidate = state.pending
        if self.target is not None and (state.best or progress).f <= self.target:
            return Status.TARGET_REACHED, ""
        if self.certified(progress, state):
            status = Status.CONVERGED
        elif not candidate.length < _MAX_GROWTH * state.first_length:
            return Status.UNBOUNDED, ""
        elif state.stalls >= _MAX_STALLS or state.breaches >= _MAX_BREACHES or not candidate.length:
            lost = candidate.predicted <= self.noise * abs(progress.f) or not candidate.length
            status = Status.ROUNDING_FLOOR if lost else Status.SUBPROBLEM_FAILED
        elif self.x_resolution and space.norm(candidate.d, "sup") <= self.x_resolution:
            status = Status.X_RESOLUTION
        else:
            return None

        # There may be a deeper cause.
        if state.violation > self.tolerance * state.size:
            rounding = ROUNDING * state.steepest * max(space.norm(progress.x), state.distance)
            slight = state.violation <= SINGLE_PRECISION * abs(progress.f) + rounding
            return Status.ROUNDING_FLOOR if slight else Status.NOT_CONVEX, _explanation(state)
        if (
            status.success
            and self.is_noisy
            and self.noise * abs(progress.f) > self.tolerance * state.size
        ):
            return status, "f is minimal to within about its noise, which exceeds the tolerance."
        return Status.SIMULATION_FAILED if state.blocked and not status.success else status, ""


def _explanation(state: BundleState) -> str:
    words = f"A cut lay above f by {state.violation:.3g}"
    if 0 < state.implied_noise < 0.25:
        digit = 10 ** math.floor(math.log10(enough := 2 * state.implied_noise))
        words += f", which noise={math.ceil(enough / digit) * digit:.0e} would explain"
    return words + (". Are all the cuts of warm_start still valid?" if state.inherited else ".")
