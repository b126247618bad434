"""What the method remembers between two simulations, and the keys under which it is saved."""

import math
from typing import Any

from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.bundle.answers.convexity import Convexity
from modulopt.bundle.answers.inexact import SafeValues
from modulopt.bundle.answers.walls import Walls
from modulopt.bundle.metric.learning import Units
from modulopt.bundle.models.cuts import Cuts
from modulopt.bundle.models.pool import AffineCuts, SavedPool, WarmStartScales
from modulopt.bundle.models.sums import SumCuts
from modulopt.bundle.qp.simplex import SimplexQP
from modulopt.bundle.step_size import StepSize
from modulopt.bundle.trail import Trail
from modulopt.linesearch.curve import CurveSearch, CurveState
from modulopt.running.evaluated import EvaluatedPoints
from modulopt.running.method import PROGRESS_RECORDS
from modulopt.saving.codec import Codec, classes_in, record


@define
class Candidate:
    """The pending trial, and the certificate that the subproblem gave with it."""

    point: Vector
    d: Vector
    aggregate: Vector  # G
    error: float  # E
    predicted: float  # δ
    length: float  # ‖d‖
    wall_error: float = 0.0  # what E must grow by, to hold up to the shut bounds

    @property
    def whole_error(self) -> float:
        """E, over the user's box."""
        return max(self.error + self.wall_error, 0.0)


@define
class Best:
    """A trial that is lower than the centre."""

    x: Vector
    f: float
    g: Vector
    error: float = math.nan  # E, moved to this point at the end


@define
class BundleState:
    origin: Vector  # x0
    inherited: int = 0  # the simulations of the runs that gave a warm start
    waiting: Any = None  # in a save made before the answer at x0, the warm start

    search: Any = None  # the curved search's own state
    candidate: Candidate | None = None
    best: Best | None = None
    last_aggregate: Vector | None = None  # the G that led to the centre
    fresh: bool = True  # no trial of the current search has been made
    blocked: bool = False  # the last trial failed
    stalls: int = 0  # the null steps at this centre that taught the subproblem nothing

    # Each of these is changed only by its own methods.
    step: StepSize = Factory(StepSize)
    trail: Trail = Factory(Trail)
    convexity: Convexity = Factory(Convexity)
    evaluated: EvaluatedPoints = Factory(EvaluatedPoints)
    walls: Walls = Factory(Walls)
    units: Units = Factory(Units)
    safe: SafeValues = Factory(SafeValues)

    @property
    def pending(self) -> Candidate:
        assert self.candidate is not None
        return self.candidate


RECORDS = (
    *PROGRESS_RECORDS,
    record(
        BundleState,
        "BundleState",
        """origin inherited waiting search candidate best last_aggregate fresh blocked stalls
        tau=step.tau step=step.t capped=step.capped stayed=step.had_null_step
        calm_step=step.before_attenuation
        initial_f=trail.initial_f first_change=trail.first_change first_length=trail.first_length
        steepest=trail.max_subgradient_norm largest_entries=trail.largest_entries
        curved=trail.curved restarted_at=trail.restarted_at past_f=trail.past_f
        violation=convexity.violation breaches=convexity.violations
        implied_noise=convexity.implied_noise
        visits=evaluated.checksums failures=evaluated.failures walls units safe""",
        retired="distance size",
    ),
    record(SavedPool, "SavedPool", "centre cuts scales simulations valid"),
    record(
        AffineCuts, "AffineCuts", "subgradients heights sources last_active merges owners groups"
    ),
    record(
        WarmStartScales,
        "WarmStartScales",
        "origin initial_f tau max_subgradient_norm largest_entries shut units curved",
    ),
    record(SafeValues, "SafeValues", "are_given least x last_gap centre_gap"),
    record(Walls, "Walls", "shut failures"),
    record(
        Units,
        "Units",
        "diagonal entry_sums weight_sums gathered=answers needed last_norm plain_tau wait",
        retired="squares answers spread",
    ),
    record(Candidate, "Candidate", "point d aggregate error predicted length wall_error"),
    record(Best, "Best", "x f g error"),
    record(
        Cuts,
        "Cuts",
        "subgradients errors gram last_active sources qp merges unit count solves free held "
        "multipliers wear",
    ),
    record(
        SumCuts,
        "SumCuts",
        "entries columns starts errors weights owners sources last_active groups values answers "
        "decrease unit solved failures multipliers",
    ),
    record(SimplexQP, "SimplexQP", "weights face factor shift"),
    record(CurveState, "CurveState", "left right bracketed_trials null_steps"),
)


def codec_of(search: CurveSearch) -> Codec:
    return Codec(RECORDS, classes_in(search.start()))
