"""What the method remembers between two simulations, and the keys under which it is saved."""

import math
from typing import Any

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Matrix, Vector
from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.linesearch.mlis3 import Mlis3State
from modulopt.linesearch.more_thuente import MoreThuenteState
from modulopt.preconditioners.diagonal import DiagonalState
from modulopt.quasi_newton.imperfect.audit import Audit
from modulopt.quasi_newton.imperfect.probes import Probes
from modulopt.quasi_newton.imperfect.slopes import Lead
from modulopt.quasi_newton.lowest import Lowest
from modulopt.quasi_newton.matrix.recursion import LBFGSState
from modulopt.quasi_newton.merit.state import RECORDS as MERIT_RECORDS
from modulopt.quasi_newton.merit.state import MeritState
from modulopt.running.evaluated import EvaluatedPoints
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
    by_slopes: bool = False  # the slopes lead, and the line search does not see f
    by_probe: bool = False  # it follows a probe's objection, and not −W g
    blocked: bool = False  # it would have tried a point at which the simulator has failed


@define
class Trail:
    """What the stopping rules keep of x0, and of the way from there."""

    initial_f: float = math.nan
    initial_norm: float = math.nan  # ‖g(x0)‖, in the norm of the stopping test
    initial_length: float = math.nan  # ‖x0‖
    sizes: Vector | None = None  # |x0|, by groups
    span: Matrix | None = None  # the groups' ranges, over x0 and iterations 1, 2, 4, …
    largest_slopes: Vector | None = None  # the groups' largest |gᵢ|, at the same points
    past_f: list[float] = Factory(list)
    model_error: float = 0.0  # of the last step, or 0 once no search could go on from there


@define
class Restarts:
    """The last restart."""

    f: float | None = None  # where it began
    simulations: int = 0  # and when
    rescaled: bool = False  # it took each variable in units of its own size
    stalled: bool = False  # the one before it gained nothing
    acceptable: bool = False  # it began at a point that was as good as the noise allowed
    kinked: bool = False  # a search at about this f has met a jump in the slope

    @property
    def has_happened(self) -> bool:
        return self.f is not None

    def note(
        self,
        f: float,
        simulations: int,
        afresh: bool,
        stalled: bool,
        acceptable: bool,
        kinked: bool,
    ) -> None:
        """Begin another. After a start `afresh` that has failed, it tries the other scaling."""
        self.f = f
        self.simulations = simulations
        self.rescaled = afresh and not self.rescaled
        self.stalled = stalled
        self.acceptable = acceptable or (stalled and self.acceptable)
        self.kinked = kinked


@define
class Probing:
    series: Probes | None = None  # in progress
    last_f: float = math.inf  # where the last one ended
    vouched: int = -1  # the iteration at which they found that the start is the answer


@define
class State:
    d: Vector  # the direction
    s_dot_g: Vector = Factory(lambda: np.zeros(0))  # ⟨S, g⟩
    g_length: float = math.nan  # ‖g‖ in the metric
    extent: float = 0.0  # roughly, the largest of ‖x0‖ and the steps' lengths
    search: Search | None = None
    free: Vector | None = None  # in a box, the mask of the variables that follow −W g
    near: Vector = Factory(lambda: np.zeros(0, np.intp))  # and those that go straight to a bound
    multipliers: Vector | None = None  # of the bounds, in the last subproblem
    least_eigenvalue: float = 0.0  # what the subproblems have seen of W's
    prior_variances: Vector | None = None  # and of a prior's diagonal
    projected: Vector | None = None  # under linear constraints, the projected gradient
    model_change: Vector | None = None  # and W⁻¹ d, in partial derivatives
    merit: MeritState | None = None  # under nonlinear constraints
    primal_is_slow: bool = False  # that method has once used up its budget on a subproblem
    dual_is_slow: bool = False
    lowest: Lowest | None = None
    trail: Trail = Factory(Trail)
    restarts: Restarts = Factory(Restarts)
    evaluated: EvaluatedPoints = Factory(EvaluatedPoints)
    lead: Lead = Factory(Lead)
    audit: Audit = Factory(Audit)
    probing: Probing = Factory(Probing)
    inherited: bool = False  # the pairs are a warm start's, and have yet to earn their place
    check_repeats: bool = False  # a trial was rejected at what may be a corner of the box

    @property
    def reduced_gradient(self) -> Vector:
        """In a box, from a move until the next direction: g in the free variables, in d's array."""
        return self.d


RECORDS = (
    *PROGRESS_RECORDS,
    *MERIT_RECORDS,
    record(
        State,
        "QuasiNewtonState",
        """d projection=s_dot_g g_length extent search free near wary=check_repeats
        multipliers least_eigenvalue prior_variances primal_is_slow dual_is_slow
        projected model_change merit lowest
        lead audit probing inherited
        visits=evaluated.checksums failures=evaluated.failures
        initial_f=trail.initial_f initial_norm=trail.initial_norm
        initial_length=trail.initial_length sizes=trail.sizes span=trail.span
        past_f=trail.past_f surprise=trail.model_error largest_slopes=trail.largest_slopes
        restarted_at=restarts.f restarted_after=restarts.simulations
        stretched=restarts.rescaled idle=restarts.stalled acceptable=restarts.acceptable
        kinked=restarts.kinked""",
    ),
    record(
        Search,
        "Search",
        """line state step angle trials best best_g best_criterion verdict
        by_slopes by_probe blocked""",
    ),
    record(Lowest, "Lowest", "x f g criterion source"),
    record(Lead, "Lead", "noise first_norm least_norm wait longest_wait"),
    record(Audit, "Audit", "rescaling misled"),
    record(Probing, "Probing", "series last_f vouched"),
    record(Probes, "Probes", "left at_start sensitivity free largest residual point pairs"),
    record(Line, "Line", "value slope step min_step max_step"),
    record(Trial, "Trial", "step value slope"),
    record(Verdict, "Verdict"),
    record(
        LBFGSState,
        "RecursionState",
        """preconditioner next_slot curvatures inverse order drifts rest quotients boost
        amplification shift softnesses last_softnesses""",
    ),
    record(DiagonalState, "DiagonalState", "hessian fit drift"),
    record(Mlis3State, "Mlis3State", "previous left right margin"),
    record(
        MoreThuenteState,
        "MoreThuenteState",
        "best other bracketed tilting trials width older_width",
    ),
)
