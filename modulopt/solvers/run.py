"""The protocol that all solvers share: one simulation for each transition of a state machine."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np
from attrs import define
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, real_scalar, snapshot
from modulopt.dispatch import Dispatcher, SavePoint
from modulopt.events import Event, Finished, Simulated, Started
from modulopt.geometry.base import peer_error
from modulopt.geometry.box import Box
from modulopt.geometry.space import Space
from modulopt.result import Result
from modulopt.saving.saves import PathLike
from modulopt.simulator import SimulationFailed, Simulator, StopOptimization, evaluate
from modulopt.status import Status

if TYPE_CHECKING:
    from modulopt.solvers.base import Solver

R = TypeVar("R", bound=Result)

# Ends that came from the settings or the user, and that a resumed run considers afresh.
_REVOCABLE = {
    Status.CONVERGED,
    Status.TARGET_REACHED,
    Status.STOPPED,
    Status.MAX_ITERATIONS,
    Status.MAX_SIMULATIONS,
    Status.BAD_DIAGONAL,
}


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


class Run(ABC):
    """One minimisation in progress, made by a solver's ``start`` or ``resume``.

    Answer each `ask` with `tell`, `fail` or `stop`. Under MPI every rank gives one answer, not
    necessarily the same: a stop on any rank holds for all, and otherwise so does a failure.

    Examples
    --------
    >>> run = mo.M1QN3().start([-1.2, 1.0])
    >>> while not run.done:
    ...     run.tell(*rosenbrock(run.ask()))
    >>> run.result.x.round(2)
    array([1., 1.])
    """

    def __init__(self, solver: "Solver", space: Space, progress: Progress) -> None:
        self._settings, self._space, self._progress = solver, space, progress
        self._events = Dispatcher(solver.listeners, space)
        self._heard = self._events.heard
        self._result: Result | None = None
        self._asked = False
        self._torn = False
        self._offered, self._began = progress.simulations, time.monotonic()
        self._saved_at: dict[Any, float] = {}

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._progress.status is not None

    @property
    def iterations(self) -> int:
        """The number of iterations completed."""
        return self._progress.iterations

    @property
    def simulations(self) -> int:
        """The number of simulations answered."""
        return self._progress.simulations

    @property
    def result(self) -> Result:
        """The outcome, once the run is done."""
        if not self.done:
            raise RuntimeError("the run is not done; stop() ends it with the best point so far")
        if self._result is None:
            self._result = self._report()
        return self._result

    @property
    def needs_diagonal(self) -> bool:
        """Whether the run waits for `tell_diagonal`. Only one with ``UserDiagonal()`` ever does."""
        return False

    def tell_diagonal(self, diagonal: ArrayLike) -> None:
        """Give the diagonal of H⁰ at the iterate, which is what `ask` returns meanwhile."""
        raise RuntimeError("the run is not waiting for a diagonal; see needs_diagonal")

    def ask(self) -> Vector:
        """The point to simulate, in a new array. Asking again gives the same point."""
        self._require_open()
        self._asked = not self.needs_diagonal
        return self._point().reshape(self._space.shape)

    def tell(self, f: ArrayLike, g: ArrayLike) -> None:
        """Give the value and gradient at the point asked. What is not finite counts as a failure.

        An f or g of the wrong kind or shape raises, and leaves the run as it was.
        """
        self._require_trial()
        try:
            value, gradient = real_scalar(f, "f"), self._space.flatten(g, "g")
        except (TypeError, ValueError):
            self._abandon()
            raise
        self._transition(self._answer, value, gradient, False)

    def fail(self) -> None:
        """Say that the simulator cannot compute at the point asked."""
        self._require_trial()
        self._transition(self._answer, math.nan, None, False)

    def stop(self) -> None:
        """End the run with the best point so far. It counts as a simulation if it follows `ask`."""
        if not self.done:
            self._require_open()
            self._transition(self._answer, math.nan, None, True)

    def save(self, path: PathLike) -> None:
        """Save the whole state, for a solver's ``resume``. Under MPI every rank must call it.

        The write is atomic and durable: after a crash or a full disk, `path` holds this save or
        the one before. With DiskMemory or MPI, the save includes the folder ``path + ".parts"``.
        """
        self._require_whole()
        self._write(path)

    def minimize(self, fun: Simulator) -> Result:
        """Answer with `fun` until the run is done. If `fun` raises, the run can still go on."""
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self._settle()
        while not self.done:
            if self.needs_diagonal:
                raise ValueError(
                    "preconditioner=UserDiagonal() takes its entries from run.tell_diagonal; "
                    "for minimize, give it an array or a callable"
                )
            self._simulate(fun)
        return self.result

    def _simulate(self, fun: Simulator) -> None:
        try:
            f, g = evaluate(fun, self.ask())
        except SimulationFailed:
            self.fail()
        except StopOptimization:
            self.stop()
        except Exception:
            self._abandon()
            raise
        else:
            self.tell(f, g)

    # What a method provides

    @abstractmethod
    def _trial_point(self) -> Vector:
        """The pending trial, in a new array."""

    @abstractmethod
    def _slope_share(self, g: Vector) -> float:
        """This rank's term of the slope at the pending trial. It is not finite unless g is."""

    @abstractmethod
    def _begin(self) -> None:
        """Take in the answer at x0, which is in the progress."""

    @abstractmethod
    def _advance(self, f: float, g: Vector | None, slope: float) -> None:
        """Take in the answer at the pending trial. `g` is the caller's, or None for a failure."""

    @abstractmethod
    def _proceed(self) -> None:
        """End the run if a test or a limit says so, else see that a trial is pending."""

    @abstractmethod
    def _report(self) -> Result:
        """A new result. No collective call is allowed."""

    @abstractmethod
    def _write(self, path: PathLike) -> None:
        """Save the progress and the method's own state."""

    def _settle(self) -> None:  # noqa: B027
        """Call on the user's code, if need be, now that an error there would lose nothing."""

    def _start_details(self) -> dict[str, Any]:
        """The method's own fields of the Started event."""
        return {}

    # The transition

    def _point(self) -> Vector:
        return self._trial_point() if self._progress.evaluated else self._progress.x.copy()

    def _require_whole(self) -> None:
        if self._torn:
            raise RuntimeError(
                "this run was interrupted in the middle of an update, and its state is "
                "incomplete; resume its last save"
            )

    def _require_open(self) -> None:
        self._require_whole()
        if self._progress.status is not None:
            raise RuntimeError("the run is done; read its result")

    def _require_trial(self) -> None:
        self._require_open()
        if self.needs_diagonal:
            raise RuntimeError("the run is waiting for a diagonal: call tell_diagonal")

    def _transition(self, change: Callable[..., None], *arguments: Any) -> None:
        self._torn = True
        _quietly(change, *arguments)
        self._torn = False
        if self._events.active:
            self._notify()
        self._settle()

    def _poll(self, error: bool, stop: bool, failed: bool, f: float, slope: float) -> list[float]:
        """The one collective call by which ranks learn of each other's answers."""
        first = self._space.team.rank == 0  # its f is taken, so that all branch on the same bits
        shares = [error, stop, failed, self._asked, f if first else 0.0, slope]
        return self._space.team.reduce(shares, [])

    def _abandon(self) -> None:
        """Let the other ranks know that this one is raising instead of answering."""
        self._poll(True, False, False, 0.0, 0.0)

    def _answer(self, told: float, g: Vector | None, stop: bool) -> None:
        progress = self._progress
        if g is None or not math.isfinite(told):
            share = math.nan
        elif progress.evaluated:
            share = self._slope_share(g)
        else:
            share = 0.0 if self._space.finite_here(g) else math.nan
        errors, stops, failures, asked, f, slope = self._poll(
            False, stop, not math.isfinite(share), told, share
        )
        if errors:
            self._torn = False
            raise peer_error()
        good = None if failures else g
        if good is not None and not progress.evaluated:
            self._require_one_value(told)

        self._asked = False
        simulated = bool(asked or not stops)
        progress.simulations += simulated
        first = not progress.evaluated
        x = self._point() if simulated and Simulated in self._heard else None
        if first:
            progress.f = f
            if g is not None:
                progress.g[:] = g
            if good is not None:
                progress.evaluated = True
                self._begin()
            self._announce()
        if x is not None:
            answer = (None, None) if good is None else (f, self._picture(good))
            self._post(Simulated, x=self._picture(x), f=answer[0], g=answer[1])

        if stops:
            self._end(Status.STOPPED)
        elif not progress.evaluated:
            self._end(Status.BAD_START)
        else:
            if not first:
                self._advance(f, good, slope)
            if progress.status is None:
                self._proceed()

    def _require_one_value(self, f: float) -> None:
        highest, negated_lowest = self._space.team.reduce([], [f, -f])
        if not math.isclose(highest, -negated_lowest, rel_tol=1e-6):
            self._torn = False
            raise ValueError(
                f"f ranges from {-negated_lowest} to {highest} over the MPI ranks: the simulator "
                "must return the whole f on every rank, and its own slice of g"
            )

    def _reopen(self) -> None:
        """Go on from a save, under this solver's limits and tolerance."""
        progress = self._progress
        self._announce()
        if progress.status is None or progress.status in _REVOCABLE:
            progress.status, progress.detail = None, ""
            if progress.evaluated:
                self._proceed()
            elif progress.simulations:
                self._limit_reached()

    def _limit_reached(self) -> bool:
        """End the run if it may not make another simulation."""
        settings, progress = self._settings, self._progress
        if settings.max_iterations is not None and progress.iterations >= settings.max_iterations:
            self._end(Status.MAX_ITERATIONS)
        elif settings.max_simulations and progress.simulations >= settings.max_simulations:
            self._end(Status.MAX_SIMULATIONS)
        return progress.status is not None

    def _end(self, status: Status, detail: str = "") -> None:
        self._progress.status, self._progress.detail = status, detail

    def _result_at(
        self, kind: type[R], x: Vector, f: float, g: Vector, criterion: float, **extra: Any
    ) -> R:
        progress, shape = self._progress, self._space.shape
        assert progress.status is not None
        words = [progress.status.message, progress.detail]
        if not math.isnan(criterion):
            words.append(f"The criterion is {criterion:.3g}.")
        return kind(
            x=x.reshape(shape),
            f=f,
            g=g.reshape(shape),
            iterations=progress.iterations,
            simulations=progress.simulations,
            status=progress.status,
            message=" ".join(filter(None, words)),
            criterion=criterion,
            **extra,
        )

    # Events

    def _picture(self, v: Vector) -> Vector:
        return snapshot(v).reshape(self._space.shape)

    def _post(self, kind: type[Event], **fields: Any) -> None:
        progress = self._progress
        self._events.post(
            kind(iteration=progress.iterations, simulations=progress.simulations, **fields)
        )

    def _announce(self) -> None:
        if not self._events.active:
            return
        size, progress = int(self._space.total(self._space.size)[0]), self._progress
        if Started in self._heard:
            self._post(
                Started,
                solver=self._settings,
                size=size,
                f=progress.f,
                gradient_norm=progress.gradient_norm,
                criterion=progress.criterion,
                **self._start_details(),
            )

    def _post_iteration(self, kind: type[Event], **fields: Any) -> None:
        progress = self._progress
        self._post(
            kind,
            x=self._picture(progress.x),
            f=progress.f,
            g=self._picture(progress.g),
            gradient_norm=progress.gradient_norm,
            criterion=progress.criterion,
            **fields,
        )

    def _offer_save(self) -> None:
        self._offered = self.simulations
        if SavePoint in self._heard:
            self._events.post(
                SavePoint(
                    simulations=self.simulations,
                    done=self.done,
                    save=self.save,
                    agree=self._space.any,
                    began=self._began,
                    saved_at=self._saved_at,
                )
            )

    def _notify(self) -> None:
        if self.simulations > self._offered and not self.done:
            self._offer_save()
        stop, error = self._events.deliver()
        if stop and not self.done:
            _quietly(self._end, Status.STOPPED)
        if self.done:
            self._offer_save()
            if Finished in self._heard:
                self._post(Finished, result=_read_only(self._report()))
            error = self._events.deliver()[1] or error
        if error is not None:
            raise error


@np.errstate(all="ignore")  # what overflows is caught by tests, not by warnings
def _quietly(change: Callable[..., None], *arguments: Any) -> None:
    change(*arguments)


def _read_only(result: Result) -> Result:
    for value in attrs.astuple(result, recurse=False):
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return result
