"""From the state of a run of N1CV2 to the fields of its result."""

import math
from typing import Any

import numpy as np

from modulopt.bundle.models.base import Model
from modulopt.bundle.models.pool import CutPool, WarmStartScales
from modulopt.bundle.state import Best, BundleState, Candidate
from modulopt.bundle.termination.accuracy import Centre
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.running.status import Status


def final_error(space: Space, progress: Progress, candidate: Candidate, best: Best) -> float:
    """E, moved from the centre to a lower trial. Under MPI this is collective."""
    rise = space.dot(candidate.aggregate, best.x - progress.x)
    return max(0.0, candidate.error + candidate.wall_error + best.f - progress.f - rise)


def result_fields(
    status: Status, progress: Progress, state: BundleState, model: Model, centre: Centre
) -> dict[str, Any]:
    candidate = state.candidate
    error = math.inf if candidate is None else candidate.whole_error
    point = Best(progress.x, progress.f, progress.g, error)
    if state.best is not None and status is not Status.CONVERGED:
        point = state.best
    aggregate = np.zeros_like(progress.x) if candidate is None else candidate.aggregate.copy()
    relative_error = point.error / centre.tolerance_scale if centre.tolerance_scale else 0.0
    has_ended = progress.status is not None and candidate is not None
    return {
        "x": point.x.copy(),
        "f": point.f,
        "g": point.g.copy(),
        "criterion": max(progress.criterion, relative_error),
        "aggregate": model.space.shown_gradient(aggregate),
        "error": point.error,
        "cuts": model.cuts.count,
        "weights": model.simulation_weights(state.inherited + progress.simulations),
        "cut_pool": _cut_pool(progress, state, model) if has_ended else None,
        "safe_f": state.safe.least,
        "safe_x": None if state.safe.x is None else model.space.layout.point(state.safe.x.copy()),
    }


def _cut_pool(progress: Progress, state: BundleState, model: Model) -> CutPool:
    scales = WarmStartScales(
        origin=state.origin,
        initial_f=state.trail.initial_f,
        tau=state.step.tau,
        max_subgradient_norm=state.trail.max_subgradient_norm,
        largest_entries=state.trail.largest_entries,
        shut=state.walls.shut,
        units=state.units,
        curved=state.trail.curved,
    )
    return CutPool(
        space=model.space,
        centre=progress.x,
        cuts=model.affine_cuts(progress.f),
        scales=scales,
        simulations=state.inherited + progress.simulations,
        valid=np.ones(model.cuts.count, bool),
    )
