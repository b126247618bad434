"""What a run with nonlinear constraints remembers, and the keys under which it is saved."""

from attrs import Factory, define

from modulopt.constraints.nonlinear import Linearisation
from modulopt.quasi_newton.merit.feasibility import Candidate, Feasibility
from modulopt.quasi_newton.merit.normal import Trust
from modulopt.quasi_newton.merit.penalty import Penalty, Prediction
from modulopt.saving.codec import record


@define
class Reached:
    """A trial, of which the search sees only φ."""

    step: float
    f: float
    rows: Linearisation


@define
class MeritState:
    penalty: Penalty
    feasibility: Feasibility
    trust: Trust = Factory(Trust)
    predicted: Prediction | None = None  # for the present search
    lowest: Reached | None = None  # and its best trial
    balanced: float = 0.0  # ‖Jᵀλ‖ at the iterate, in the norm of the stopping test
    least_f: float = 0.0  # for the guard


RECORDS = (
    record(MeritState, "MeritState", "penalty feasibility trust predicted lowest balanced least_f"),
    record(Penalty, "Penalty", "weights past"),
    record(
        Prediction,
        "Prediction",
        "step multipliers change fall slope_of_f length normal_length correctable",
    ),
    record(Feasibility, "Feasibility", "low high tolerances margins slacks past best"),
    record(Candidate, "Candidate", "x f g violation is_feasible source"),
    record(Trust, "Trust", "elasticity longest predicts_well cut_to"),
    record(Reached, "Reached", "step f rows"),
)
