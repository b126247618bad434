"""When a bundle method ends, and with which status."""

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt.bundle.state import BundleState
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.running.status import SINGLE_PRECISION, Status

_MAX_GROWTH = 1e30  # of ‖d‖ over the first, beyond which f counts as unbounded
_MAX_STALLS = 10


@frozen
class Ending:
    """The settings are N1CV2's."""

    tolerance: float
    target: float | None
    noise: float
    x_resolution: float | None
    max_step: float | None

    def certified(self, progress: Progress, state: BundleState) -> bool:
        """The stopping test. ‖G‖ must also have fallen, lest a timid first step make R tiny."""
        fallen = progress.gradient_norm <= 1e-3 * state.steepest
        shown = progress.gradient_norm == 0 or (state.curved and fallen)
        return shown and progress.criterion <= self.tolerance

    def breach(self, errors: Vector, slopes: Vector, f: float, other_f: float) -> float:
        """How far a cut lies above f, if by more than noise in f or single precision in g."""
        if errors.min() >= 0:
            return 0.0
        noise = self.noise * (abs(f) + abs(other_f)) + SINGLE_PRECISION * abs(slopes)
        return float(np.max(-errors, where=-errors > noise, initial=0))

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
        elif state.stalls >= _MAX_STALLS or candidate.length == 0:
            lost = candidate.predicted <= self.noise * abs(progress.f) or not candidate.length
            status = Status.ROUNDING_FLOOR if lost else Status.SUBPROBLEM_FAILED
        elif self.x_resolution and space.norm(candidate.d, "sup") <= self.x_resolution:
            status = Status.X_RESOLUTION
        else:
            return None

        # There may be a deeper cause.
        if state.violation > self.tolerance:
            slight = state.violation <= SINGLE_PRECISION * abs(progress.f)
            cause = Status.ROUNDING_FLOOR if slight else Status.NOT_CONVEX
            return cause, f"A cut lay above f by {state.violation:.3g}."
        return Status.SIMULATION_FAILED if state.blocked and not status.success else status, ""
