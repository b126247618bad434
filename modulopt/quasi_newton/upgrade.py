"""Brings the state of an earlier save format up to date, as it is read."""

import numpy as np

from modulopt.geometry.space import Space
from modulopt.quasi_newton.matrix.recursion import LBFGSState
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.iterate import Waiver
from modulopt.quasi_newton.termination.measures import Measures
from modulopt.running.method import Progress
from modulopt.running.status import Status
from modulopt.stopping.typical import RelativeLength, initial_sizes, widened

# Up to format 3, a detail that began so was what left the status's advice out.
_UNADVISED = "x is a minimum of f, but"


def upgrade_pairs(pairs: LBFGSState) -> None:
    """Format 1 kept no order, as it filled the slots in turn."""
    count = pairs.curvatures.size
    if len(pairs.order) != count:
        pairs.order = [(pairs.next_slot + k) % count for k in range(count)]


def upgrade_run(space: Space, progress: Progress, state: State) -> None:
    trail = state.trail
    if not progress.evaluated:
        return
    if trail.sizes is None:  # format 1 kept nothing of x0 but ‖g‖
        trail.initial_f = progress.f
        trail.sizes = initial_sizes(space, progress.x)
        trail.initial_length = space.norm(progress.x)
    if (
        trail.span is None
    ):  # formats 1 and 2 kept no ranges, so each variable may have been anywhere
        trail.span = widened(space, None, progress.x)
        trail.span[0] = -np.inf
        trail.span[1] = np.inf
    if progress.detail.startswith(_UNADVISED):
        progress.advises = False


def projects(state: State) -> bool:
    """Whether a bounded run follows the projected path, as all did up to format 2."""
    return state.free is not None


def waiver(progress: Progress, state: State, measures: Measures, examiner: Examiner) -> Waiver:
    """A run that converged under format 1 or 2 stays so, though the guard has become stricter."""
    span = state.trail.span
    if progress.status is not Status.CONVERGED or span is None:
        return Waiver.NOTHING
    if not examiner.space.any(bool(np.isinf(span).any())):
        return Waiver.NOTHING
    if state.search is not None:  # it converged after a failed search
        return Waiver.GUARDED_TESTS if examiner.has_usual_tolerance else Waiver.NOTHING
    guard = measures.guard()._replace(
        step=RelativeLength(0, 0), tolerance_factor=examiner.tolerance_factor
    )
    return Waiver.GUARD if guard.holds else Waiver.NOTHING
