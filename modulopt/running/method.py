"""What a run asks of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from attrs import Factory, define
from numpy.typing import ArrayLike

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.constraints.nonlinear import Linearisation, NonlinearRows
from modulopt.constraints.projection import Outcome
from modulopt.constraints.region import OPEN, Region
from modulopt.constraints.rows import Rows
from modulopt.constraints.start import make_feasible
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.running.result import Result
from modulopt.running.simulator import read_answer
from modulopt.running.status import Status
from modulopt.saving.codec import record
from modulopt.saving.saves import Snapshot

R = TypeVar("R", bound=Result)

_MOST_NAMED = 5
_NO_START = (
    "No point that meets the constraints was found, though there may be one: the set is empty or "
    "very thin, or its rows are nearly dependent. Give an x0 that meets them."
)


@define
class Progress:
    """What every run knows, whatever its method."""

    x: Vector  # the iterate, and below the simulator's answer there
    g: Vector
    box: Box | None = None
    f: float = math.nan
    gradient_norm: float = math.nan
    criterion: float = math.nan
    evaluated: bool = False
    iterations: int = 0
    simulations: int = 0
    status: Status | None = None
    detail: str = ""
    advises: bool = True  # the message has the status's own advice, before the detail
    source: int = 0  # the number of the simulation that gave x
    best_source: int = 0  # and of the lowest trial, while one below x is kept
    extras: dict[int, Any] = Factory(dict)  # by the number of their simulation
    rows: Rows | None = None  # with them there is always a box, though it may be open
    nonlinear: NonlinearRows | None = None  # likewise
    multipliers: Vector | None = None  # at the iterate: of the linear rows, and then the others
    violation: float = 0.0
    silent: list[int] = Factory(list)  # the places of the fields whose g has always been 0

    @property
    def region(self) -> Region:
        return OPEN if self.box is None else self.box

    @property
    def has_rows(self) -> bool:
        return self.rows is not None or self.nonlinear is not None

    def enter_feasible_set(self, space: Space) -> None:
        """Move x0 into it. If that cannot be done, the run is over before it has begun."""
        if self.rows is None:
            return
        assert self.box is not None
        outcome = make_feasible(space, self.box, self.rows, self.x)
        self.measure_violation(space)
        if outcome is Outcome.EMPTY:
            self.status = Status.INFEASIBLE
        elif outcome is Outcome.GAVE_UP:
            self.status = Status.SUBPROBLEM_FAILED
            self.detail = _NO_START
            self.advises = False

    def measure_violation(self, space: Space) -> None:
        self.violation = 0.0 if self.rows is None else self.rows.violation(space, self.x)
        if self.nonlinear is not None and self.nonlinear.here is not None:
            violations = self.nonlinear.violations(self.nonlinear.here)
            self.violation = float(violations.max(initial=self.violation))

    def silence(self, layout: Layout) -> str:
        """Words on the fields whose g has always been 0, as when an adjoint leaves one out."""
        if not (self.silent and self.iterations):
            return ""
        names = list(layout.spans)
        listed = [repr(names[place]) for place in self.silent[:_MOST_NAMED]]
        listed += ["others"] * (len(self.silent) > _MOST_NAMED)
        return f"g was exactly 0 for {', '.join(listed)} at every simulation."

    def shown_multipliers(self) -> list[Vector]:
        """For each constraint. They are NaN until there is a gradient."""
        known = self.multipliers
        rows = self.rows or Rows.none(0)
        shown = rows.split(np.full(rows.count, math.nan) if known is None else known)
        if self.nonlinear is not None:
            others = self.nonlinear.split(None if known is None else known[rows.count :])
            for place, multipliers in zip(self.nonlinear.places, others, strict=True):
                shown.insert(place, multipliers)
        return shown


PROGRESS_RECORDS = (
    record(
        Progress,
        "Progress",
        """x g box f gradient_norm criterion evaluated iterations simulations status detail
        advises source best_source extras rows nonlinear multipliers violation silent""",
    ),
    record(Rows, "Rows", "stored lower upper counts"),
    record(NonlinearRows, "NonlinearRows", "places lowers uppers here"),
    record(Linearisation, "Linearisation", "values jacobian counts epsilon"),
    record(Box, "Box", "lower upper"),
    record(Status, "Status"),
)


class Method(ABC):
    """An algorithm, cut at its simulations.

    The run gives the first answer to `begin` and each later one to `take`. Then it calls
    `check_termination` and, if neither that nor a limit has ended it, `propose`. A resumed run
    begins at `check_termination`.
    """

    def __init__(self, space: Space, progress: Progress) -> None:
        self.space, self.progress = space, progress

    @abstractmethod
    def begin(self) -> None:
        """Take in the answer at x0, which is in the progress."""

    @abstractmethod
    def check_termination(self) -> None:
        """End the run if a stopping test says so."""

    @abstractmethod
    def explain(self) -> str:
        """Where the stopping test stands, for a run that a limit ends."""

    @abstractmethod
    def propose(self) -> None:
        """See that a trial is pending."""

    @abstractmethod
    def trial(self) -> Vector:
        """The pending trial, in a new array."""

    def read(self, f: ArrayLike, g: Any) -> tuple[float, Vector | None]:
        """A simulator's answer as a number and a flat vector, which may be the caller's own."""
        return read_answer(self.space, f, g)

    def read_constraints(self, answers: Any) -> bool:
        """Those of the nonlinear constraints, which come with an answer. Say if they are finite."""
        raise ValueError("the run was started with no NonlinearConstraint, so it takes no answers")

    def read_cut(self, cut: Any) -> None:  # noqa: B027
        """A feasibility cut, which comes before a failure. A method may have no use for it."""

    def move_start(self) -> bool:
        """After a failure at x0: move it, if there is a better place. Say whether there was."""
        return False

    @abstractmethod
    def local_slope(self, g: Vector) -> float:
        """This rank's term of the slope at the pending trial. It is not finite unless g is."""

    @abstractmethod
    def take(self, f: float, g: Vector | None, slope: float) -> None:
        """Take in the answer at the pending trial. `g` is None for a failure."""

    def end(self, status: Status, detail: str = "", advises: bool = True) -> None:
        """End the run. This is the last chance to make a collective call for the result."""
        self.progress.status = status
        self.progress.detail = detail
        self.progress.advises = advises

    @abstractmethod
    def result(self, status: Status) -> Result:
        """A new result, at the best point."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """The whole state, with the progress first."""

    def release_extras(self) -> None:
        """Keep only those that a result could need."""
        now = self.progress
        now.extras = {k: now.extras[k] for k in self._sources() if k in now.extras}

    def _sources(self) -> list[int]:
        return [self.progress.source, self.progress.best_source]

    def start_details(self) -> dict[str, Any]:
        """The method's own fields of the Started event."""
        return {}

    # Only a method that takes H⁰ from the user has more to say about these three.

    needs_diagonal: bool = False

    def diagonal_source(self) -> Callable[[Vector], ArrayLike] | None:
        """The function of x that gives the diagonal, or None if ``tell_diagonal`` does."""
        return None

    def take_diagonal(self, diagonal: Vector) -> None:
        """Take the diagonal at the iterate, and propose a trial."""
        raise NotImplementedError

    def result_at(
        self, kind: type[R], status: Status, x: Vector, f: float, g: Vector, **own: Any
    ) -> R:
        """A result at the iterate or at a lower trial. It keeps `x` and `g`."""
        progress, space = self.progress, self.space
        words = [status.message if progress.advises else "", progress.detail]
        criterion = f"{own['criterion']:.3g}"
        is_news = f" is {criterion}, " not in progress.detail and criterion != "nan"
        if status is not Status.CONVERGED and is_news:
            words.append(f"At the best point, the criterion is {criterion}.")
        words.append(progress.silence(space.layout))
        return kind(
            x=space.layout.point(x),
            f=f,
            g=space.shown_gradient(g),
            iterations=progress.iterations,
            simulations=progress.simulations,
            status=status,
            extra=progress.extras.get(progress.best_source if f < progress.f else progress.source),
            multipliers=progress.shown_multipliers(),
            violation=progress.violation,
            message=" ".join(filter(None, words)),
            **own,
        )
