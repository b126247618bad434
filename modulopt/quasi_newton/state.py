"""What the method remembers between two simulations, and the keys under which it is saved."""

import math
from typing import Any

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.linesearch.mlis3 import Mlis3State
from modulopt.linesearch.more_thuente import MoreThuenteState
from modulopt.preconditioners.diagonal import DiagonalState
from modulopt.quasi_newton.recursion import RecursionState
from modulopt.running.method import PROGRESS_RECORDS
from modulopt.saving.codec import record


@define
class Search:
    """A line search in progress."""

    line: Line
    state: Any
    step: float  # pending
    angle: float
    trials: list[Trial] = Factory(list)
    best: Trial | None = None  # the lowest trial, if it is below the iterate
    best_g: Vector | None = None
    best_criterion: float = math.nan
    verdict: Verdict | None = None


@define
class State:
    d: Vector
    projection: Vector = Factory(lambda: np.zeros(0))  # ⟨S, g⟩
    initial_norm: float = math.nan  # ‖g(x0)‖, in the norm of the stopping test
    g_length: float = math.nan  # ‖g‖ in the metric
    search: Search | None = None
    free: Vector | None = None  # in a box, the mask of the variables that follow −W g
    near: Vector = Factory(lambda: np.zeros(0, np.intp))  # and those that go straight to a bound
    initial_f: float = math.nan
    surprise: float = 0.0  # of the last step, or 0 once no search could go on from there
    initial_length: float = math.nan  # ‖x0‖
    sizes: Vector | None = None  # what the guard keeps of x0
    restarted_at: float | None = None  # f at the last fresh start
    stretched: bool = False  # that start took each variable in units of its own size
    idle: bool = False  # the one before it gained nothing
    extent: float = 0.0  # roughly, the largest of ‖x0‖ and the steps' lengths
    visits: list[float] = Factory(list)  # checksums of points that might come up again
    wary: bool = False  # a trial was rejected at what may be a corner of the box


RECORDS = (
    *PROGRESS_RECORDS,
    record(
        State,
        "QuasiNewtonState",
        "d projection initial_norm g_length search free near "
        "initial_f surprise initial_length sizes restarted_at stretched idle extent visits wary",
    ),
    record(Search, "Search", "line state step angle trials best best_g best_criterion verdict"),
    record(Line, "Line", "value slope step min_step max_step"),
    record(Trial, "Trial", "step value slope"),
    record(Verdict, "Verdict"),
    record(RecursionState, "RecursionState", "preconditioner next_slot curvatures inverse"),
    record(DiagonalState, "DiagonalState", "hessian fit drift"),
    record(Mlis3State, "Mlis3State", "previous left right margin"),
    record(
        MoreThuenteState,
        "MoreThuenteState",
        "best other bracketed tilting trials width older_width",
    ),
)
