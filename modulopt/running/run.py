"""Ask and tell: one simulation for each transition of a state machine."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, not_positive, quiet
from modulopt._warnings import former_keywords
from modulopt.parallel.agreement import Answer, agree_on_answer, require_one_value
from modulopt.running import fieldwise
from modulopt.running.carrying import attach
from modulopt.running.events import Simulated
from modulopt.running.extras import savable
from modulopt.running.functions import ConstraintFunctions
from modulopt.running.interrupts import Interrupts
from modulopt.running.limits import Limits
from modulopt.running.method import Method
from modulopt.running.reporter import Reporter
from modulopt.running.result import Result
from modulopt.running.simulator import (
    SimulationFailed,
    Simulator,
    StopOptimization,
    computed,
    evaluate,
)
from modulopt.running.status import Status
from modulopt.saving.saves import PathLike, write_save
from modulopt.saving.signature import Signature, space_signature, unchanged

if TYPE_CHECKING:  # a default needs Python 3.13 at run time
    import typing_extensions

    R_co = typing_extensions.TypeVar("R_co", bound=Result, covariant=True, default=Result)
else:
    R_co = TypeVar("R_co", bound=Result, covariant=True)

_RUNNING = "The run is not done. x is its best point so far."
_BROKEN = "A part raised an error in the middle of an update. x is the best point before it."
# Ends that came from the settings or the user, and that a resumed run considers afresh.
_REVOCABLE = {
    Status.CONVERGED,
    Status.TARGET_REACHED,
    Status.STOPPED,
    Status.MAX_ITERATIONS,
    Status.MAX_SIMULATIONS,
    Status.MAX_SECONDS,
    Status.BAD_DIAGONAL,
}


@former_keywords(traits="signature")
class Run(Generic[R_co]):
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

    def __init__(
        self,
        method: Method,
        reporter: Reporter,
        limits: Limits,
        signature: Signature,
        resumed: bool,
        functions: ConstraintFunctions | None = None,
        present_signature: Callable[[], Signature] | None = None,
    ) -> None:
        self._present_signature = present_signature or signature.copy
        self._functions = functions
        self._method = method
        self._reporter = reporter
        self._limits = limits
        self._signature = signature
        self._space = method.space
        self._progress = method.progress
        self._comm = method.space.comm
        self._result: Result | None = None
        self._asked = self._mid_update = False
        self._is_flat = self._space.is_plain and len(self._space.shape) == 1
        if resumed or self.done:
            self._transition(self._reopen)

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
    def f(self) -> float:
        """The value at the iterate. It is NaN until x0 has been simulated."""
        return self._progress.f

    @property
    def criterion(self) -> float:
        """What the solver compares with its tolerance, at the iterate."""
        return self._progress.criterion

    @property
    def accepted(self) -> bool:
        """Whether the last point that was told has become the iterate."""
        return self._progress.evaluated and self._progress.source == self._progress.simulations

    def best(self) -> Result:
        """The best point so far, as a result with no inverse Hessian. The run can go on."""
        if self.done or self._mid_update:
            return evolve(self.result, inverse_hessian=None)
        return evolve(self._method.result(Status.STOPPED), inverse_hessian=None, message=_RUNNING)

    @property
    def result(self) -> R_co:
        """The outcome, once the run is done; or once a part has raised and left it incomplete."""
        if self._result is None:
            if self._mid_update:
                self._result = self._salvaged()
            elif (status := self._progress.status) is not None:
                self._result = self._method.result(status)
            else:
                raise RuntimeError("the run is not done; stop() ends it with the best point so far")
        return cast(R_co, self._result)

    def _salvaged(self) -> Result:
        """Without the pairs, which may be half written."""
        result = self._method.result(Status.STOPPED)
        return evolve(result, inverse_hessian=None, message=_BROKEN)

    @property
    def needs_diagonal(self) -> bool:
        """Whether the run waits for `tell_diagonal`. Only one with ``UserDiagonal()`` ever does."""
        return self._method.needs_diagonal

    def tell_diagonal(self, diagonal: Any) -> None:
        """Give the diagonal of H⁰ at the iterate, which is what `ask` returns meanwhile."""
        with self._comm:
            self._require_open()
            if not self.needs_diagonal:
                raise RuntimeError("the run is not waiting for a diagonal; see needs_diagonal")
            self._offer_diagonal(diagonal, strict=True)

    def ask(self) -> Any:
        """The point to simulate, anew and in the form of x0. Asking again gives the same."""
        self._require_open()
        self._limits.start_first_lap()
        return self._ask()

    def _ask(self) -> Any:
        self._asked = not self._method.needs_diagonal
        x = self._point()
        return x if self._is_flat else self._space.layout.point(x)

    def tell(self, f: ArrayLike, g: Any, extra: Any = None, *, constraints: Any = None) -> None:
        """Give the value and gradient at the point asked. What is not finite counts as a failure.

        If f is not finite, g is not read, and may be None. `extra` is anything that belongs to
        this point: the result and the events carry it, uncopied.
        `constraints` has the pair (values, jacobian) of each `NonlinearConstraint`, in their order.
        Without it, their functions are called here.
        An f or g of the wrong kind or shape raises, and leaves the run as it was.
        """
        with self._comm:
            self._require_trial()
            f, g, extra = computed((f, g, extra))
            self._answer(*self._read(f, g, constraints), extra)

    def _read(self, f: Any, g: Any, constraints: Any) -> tuple[float, Vector | None, bool]:
        """f, g unless something has failed, and whether a constraint has asked to stop."""
        f, g = self._method.read(f, g)
        if g is None or (constraints is None and self._functions is None):
            return f, g, False
        g = g.copy()  # a constraint's function may use the simulator's arrays again
        try:
            if constraints is None and self._functions is not None:
                constraints = self._functions.answers(self._ask)
        except SimulationFailed:
            return math.nan, None, False
        except StopOptimization:
            return math.nan, None, True
        is_finite = self._method.read_constraints(constraints)
        return (f, g, False) if is_finite else (math.nan, None, False)

    def fail(self, cut: Any = None) -> None:
        """Say that the simulator cannot compute at the point asked.

        `cut` is as in `SimulationFailed`.
        """
        with self._comm:
            self._require_trial()
            if cut is not None:
                self._method.read_cut(cut)
            self._answer(math.nan, None, False)

    def stop(self) -> None:
        """End the run with the best point so far. It counts as a simulation if it follows `ask`."""
        if self._mid_update:
            self._progress.status = Status.STOPPED
        elif not self.done:
            with self._comm:
                self._require_open()
                self._answer(math.nan, None, True)

    def save(self, path: PathLike) -> None:
        """Save the whole state, for a solver's ``resume``. Under MPI every rank must call it.

        The write is atomic and durable: after a crash or a full disk, `path` holds this save or
        the one before. With DiskMemory or MPI, the save includes the folder ``path + ".parts"``.
        """
        with self._comm.together():
            self._require_whole()
            signature = unchanged(self._signature, self._present_signature())
            signature |= space_signature(self._space)
            snapshot = self._method.snapshot()
            snapshot.state[0] = evolve(self._progress, extras=savable(self._progress.extras))
            write_save(path, self._space, signature, snapshot)

    def minimize(self, fun: Simulator) -> R_co:
        """Answer with `fun` until the run is done. If `fun` raises, the run can still go on.

        Any exception carries the best point so far as its ``result``, and this ``run``.
        """
        try:
            with self._comm.together(), Interrupts() as interrupts:
                if not callable(fun):
                    raise TypeError(f"fun must be callable, not {type(fun).__name__}")
                self._require_whole()
                if self._functions is not None and not self.done:
                    self._functions.require_all()
                self._comm.reduce([], [])  # or the others would begin a simulation without us
                self._request_diagonal()
                self._limits.start_first_lap()
                while self._progress.status is None:
                    self._simulate(fun, interrupts)
        except BaseException as error:
            # A part that has raised in the middle of an update may leave no result to be had.
            with suppress(Exception):
                attach(error, self._method.result(Status.STOPPED), self, from_simulator=self._asked)
            raise
        return self.result

    def _simulate(self, fun: Simulator, interrupts: Interrupts) -> None:
        if self._method.needs_diagonal:
            raise ValueError(
                "preconditioner=UserDiagonal() takes its entries from run.tell_diagonal; "
                "for minimize, give it an array or a callable"
            )
        try:
            f, g, *extra = evaluate(fun, self._ask())
        except SimulationFailed as failure:
            self.fail(failure.cut)
        except StopOptimization:
            self.stop()
        else:
            interrupts.held = self._functions is None  # which may take as long as the simulator
            answer = self._read(f, g, None)
            interrupts.held = True
            self._answer(*answer, *extra)
            interrupts.release()

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # two runs cannot share one state

    def _point(self) -> Vector:
        return self._method.trial() if self._progress.evaluated else self._progress.x.copy()

    def _require_whole(self) -> None:
        if self._mid_update:
            raise RuntimeError(
                "this run was interrupted in the middle of an update, and its state is "
                "incomplete; read its result, or resume its last save"
            )

    def _require_open(self) -> None:
        if self._mid_update or self._progress.status is not None:
            self._require_whole()
            raise RuntimeError("the run is done; read its result")

    def _require_trial(self) -> None:
        self._require_open()
        if self._method.needs_diagonal:
            raise RuntimeError("the run is waiting for a diagonal: call tell_diagonal")

    def _answer(self, f: float, g: Vector | None, stop: bool, extra: Any = None) -> None:
        self._agree_and_take(f, g, stop, extra)
        self._announce()

    @quiet  # what overflows is caught by tests, not by warnings
    def _agree_and_take(self, f: float, g: Vector | None, stop: bool, extra: Any) -> None:
        """Agree on an answer, which changes nothing, and then take it in."""
        share, first = math.nan, not self._progress.evaluated
        if g is not None and math.isfinite(f):
            share = self._local_slope(g)
            if not math.isfinite(share):
                g = self._progress.region.without_active_infinities(self._point(), g)
                share = self._local_slope(g)
        answer = agree_on_answer(self._comm, stop, self._asked, f, share)
        if first and not answer[1]:
            require_one_value(self._comm, f)
        self._mid_update = True
        self._take(answer, g, extra)
        if self._progress.extras:
            self._method.release_extras()
        self._mid_update = False

    def _local_slope(self, g: Vector) -> float:
        """It is not finite unless g is."""
        if self._progress.evaluated:
            return self._method.local_slope(g)
        return 0.0 if self._space.finite_here(g) else math.nan

    def _transition(self, change: Callable[..., None], *arguments: Any) -> None:
        self._mid_update = True
        with np.errstate(all="ignore"):
            change(*arguments)
        self._mid_update = False
        self._announce()

    def _announce(self) -> None:
        if self._reporter.active:
            self._notify()
        elif self._comm.size > 1:
            self._comm.reduce([], [])  # where an error of another rank's would come to light
        if self._method.needs_diagonal:
            self._request_diagonal()

    def _take(self, answer: Answer, told: Vector | None, extra: Any) -> None:
        progress, method, reporter = self._progress, self._method, self._reporter
        stop, failed, simulated, f, slope = answer
        g, first, self._asked = None if failed else told, not progress.evaluated, False
        progress.simulations += simulated
        if extra is not None:
            progress.extras[progress.simulations] = extra
        if g is not None and (first or progress.silent):
            progress.silent = fieldwise.still_silent(self._space, progress, g, first)
        x = self._point() if simulated and Simulated in reporter.heard else None
        if first and g is None and not stop and method.move_start():
            self._start_again(x)
            return
        if first:
            progress.f, progress.evaluated = f, g is not None
            progress.source = progress.simulations
            if told is not None:
                progress.g[:] = told
            if progress.evaluated:
                method.begin()
            reporter.started(method)
        if x is not None:
            reporter.simulated(x, f, g)

        if stop:
            method.end(Status.STOPPED)
        elif not progress.evaluated:
            method.end(Status.BAD_START, fieldwise.bad_start(self._space, progress, told), False)
        else:
            if not first:
                method.take(f, g, slope)
            self._proceed()

    def _start_again(self, failed_at: Vector | None) -> None:
        if self._progress.status is None:
            self._apply_limits()
        if self.done:
            self._reporter.started(self._method)
        if failed_at is not None:
            self._reporter.simulated(failed_at, math.nan, None)

    def _reopen(self) -> None:
        """Go on from a save, under the new limits and tolerance."""
        progress = self._progress
        self._reporter.started(self._method)
        if progress.status is None or progress.status in _REVOCABLE:
            progress.status, progress.detail = None, ""
            if progress.evaluated:
                self._proceed()
            elif progress.simulations:
                self._apply_limits()

    def _proceed(self) -> None:
        progress, method = self._progress, self._method
        if progress.status is None:
            method.check_termination()
        if progress.status is None:
            self._apply_limits()
        if progress.status is None:
            method.propose()

    def _apply_limits(self) -> None:
        if limit := self._limits.reached(self._progress, self._space):
            status, detail = limit
            if self._progress.evaluated:
                detail = f"{detail} {self._method.explain()}"
            self._method.end(status, detail)

    def _notify(self) -> None:
        reporter, status = self._reporter, self._progress.status
        reporter.offer_save(self.save)
        if status is not None:
            reporter.finished(self._method, status)
        stop, error = reporter.deliver()
        if error is not None:
            raise error
        if self._space.any(stop) and status is None:
            self._transition(self._method.end, Status.STOPPED)

    def _request_diagonal(self) -> None:
        """Call the user's function for a diagonal, now that an error there would lose nothing."""
        if self._method.needs_diagonal and (source := self._method.diagonal_source()) is not None:
            self._offer_diagonal(source(self.ask()), strict=False)

    def _offer_diagonal(self, given: ArrayLike, strict: bool) -> None:
        """Take H⁰. A bad entry raises if the caller can try again, and otherwise ends the run."""
        diagonal = self._space.flatten(given, "the diagonal").copy()
        problem = not_positive(diagonal, "the diagonal")
        if problem and strict:
            raise ValueError(problem)
        stop, failed, *_ = agree_on_answer(
            self._comm, False, False, 0.0, math.nan if problem else 0.0
        )
        if stop:
            self._transition(self._method.end, Status.STOPPED)
        elif failed:
            detail = f"({problem or 'on another rank'}.)"
            self._transition(self._method.end, Status.BAD_DIAGONAL, detail)
        else:
            self._transition(self._method.take_diagonal, diagonal)
