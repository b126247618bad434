"""What the method remembers between two simulations, and the keys under which it is saved."""

import math
from typing import Any

from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.bundle.cuts import Cuts
from modulopt.bundle.simplex_qp import SimplexQP
from modulopt.bundle.sums import SumCuts
from modulopt.linesearch.curve import CurveState
from modulopt.running.method import PROGRESS_RECORDS
from modulopt.running.visits import EvaluatedPoints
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
    search: Any = None
    tau: float = math.nan  # 1 / μ
    step: float = 1.0  # t
    candidate: Candidate | None = None
    best: Best | None = None
    last_aggregate: Vector | None = None  # the G that led to the centre
    distance: float = 0.0  # ‖x − x0‖
    first_length: float = math.nan
    steepest: float = 0.0  # the largest ‖g‖ at a centre
    curved: bool = False  # some trial has shown that f bends upwards
    fresh: bool = True  # no trial of the current search has been made
    blocked: bool = False  # the last trial failed
    stalls: int = 0
    violation: float = 0.0  # the worst breach of convexity
    capped: bool = False  # max_step has shortened the pending trial
    evaluated: EvaluatedPoints = Factory(EvaluatedPoints)
    initial_f: float = math.inf
    first_change: float = 0.0  # in f, at the first trial that changed it
    size: float = 1.0  # of f, if the tolerance is relative to one
    stayed: bool = False  # this centre has had a null step
    breaches: int = 0  # the trials around this centre whose cuts lay above f
    implied_noise: float = 0.0  # the least `noise` that would explain the breaches
    calm_step: float | None = None  # t, as it was before noise made it rise at this centre
    waiting: Any = None  # in a save made before the answer at x0, the warm start
    inherited: int = 0  # the simulations of the runs that gave a warm start

    @property
    def pending(self) -> Candidate:
        assert self.candidate is not None
        return self.candidate


RECORDS = (
    *PROGRESS_RECORDS,
    record(
        BundleState,
        "BundleState",
        "origin search tau step candidate best last_aggregate distance first_length steepest "
        "curved fresh blocked stalls violation capped "
        "visits=evaluated.checksums failures=evaluated.failures "
        "initial_f first_change size stayed breaches implied_noise calm_step waiting inherited",
    ),
    record(Candidate, "Candidate", "point d aggregate error predicted length"),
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
