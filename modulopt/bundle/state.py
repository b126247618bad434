"""What the method remembers between two simulations, and the keys under which it is saved."""

import math
from typing import Any

from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.bundle.metric.learning import Units
from modulopt.bundle.models.cuts import Cuts
from modulopt.bundle.models.sums import SumCuts
from modulopt.bundle.qp.simplex import SimplexQP
from modulopt.bundle.walls import Walls
from modulopt.linesearch.curve import CurveState
from modulopt.running.evaluated import EvaluatedPoints
from modulopt.running.method import PROGRESS_RECORDS
from modulopt.saving.codec import record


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

    # The search
    search: Any = None
    tau: float = math.nan  # 1 / μ
    step: float = 1.0  # t
    candidate: Candidate | None = None
    best: Best | None = None
    last_aggregate: Vector | None = None  # the G that led to the centre
    fresh: bool = True  # no trial of the current search has been made
    capped: bool = False  # max_step has shortened the pending trial
    had_null_step: bool = False  # at this centre
    step_before_attenuation: float | None = None  # t, before noise made it rise at this centre
    evaluated: EvaluatedPoints = Factory(EvaluatedPoints)
    walls: Walls = Factory(Walls)
    units: Units = Factory(Units)

    # The stopping test
    initial_f: float = math.inf
    first_change: float = 0.0  # in f, at the first trial that changed it
    first_length: float = math.nan
    distance: float = 0.0  # ‖x − x0‖
    max_subgradient_norm: float = 0.0  # at a centre
    largest_entries: Vector | None = None  # each |gᵢ|, over all simulations
    tolerance_scale: float = 1.0  # what the tolerance multiplies
    curved: bool = False  # some trial has shown that f bends upwards
    blocked: bool = False  # the last trial failed
    stalls: int = 0  # the null steps at this centre that taught the subproblem nothing

    # Convexity
    violation: float = 0.0  # the most that a cut has lain above f
    convexity_violations: int = 0  # the trials around this centre whose cuts did
    implied_noise: float = 0.0  # the least `noise` that would explain them

    @property
    def pending(self) -> Candidate:
        assert self.candidate is not None
        return self.candidate


RECORDS = (
    *PROGRESS_RECORDS,
    record(
        BundleState,
        "BundleState",
        """origin inherited waiting search tau step candidate best last_aggregate fresh capped
        stayed=had_null_step calm_step=step_before_attenuation
        visits=evaluated.checksums failures=evaluated.failures walls units
        initial_f first_change first_length distance steepest=max_subgradient_norm
        largest_entries size=tolerance_scale curved blocked stalls
        violation breaches=convexity_violations implied_noise""",
    ),
    record(Walls, "Walls", "shut failures"),
    record(Units, "Units", "diagonal squares answers needed spread last_norm plain_tau wait"),
    record(Candidate, "Candidate", "point d aggregate error predicted length wall_error"),
    record(Best, "Best", "x f g error"),
    record(
        Cuts,
        "Cuts",
        "subgradients errors gram last_active sources qp merges unit count solves free wear",
    ),
    record(
        SumCuts,
        "SumCuts",
        "entries columns starts errors weights owners sources last_active groups values answers "
        "decrease unit",
    ),
    record(SimplexQP, "SimplexQP", "weights face factor shift"),
    record(CurveState, "CurveState", "left right bracketed_trials null_steps"),
)
