"""What solvers tell their listeners.

Events are immutable, and their arrays are read-only copies in the form of x0 (under MPI, this
rank's slice). They are delivered in order once the simulation's answer has been dealt with.
"""

from typing import Any

from attrs import field, frozen

from modulopt.linesearch.base import Line, Trial, Verdict
from modulopt.running.result import Result
from modulopt.running.scalars import scalars_of


@frozen(kw_only=True, eq=False)
class Event:
    """The base class of events.

    Attributes
    ----------
    iteration : int
        The number of iterations completed.
    simulations : int
        The number of simulations made.
    """

    iteration: int
    simulations: int

    def as_dict(self) -> dict[str, Any]:
        """Its name, under "event", and its scalars, as strict JSON can hold them.

        What is not finite is None, and a status or a verdict is its name. Those of a line, a
        trial or an extra go by their paths, as in "trial.step". Vectors are left out.

        Examples
        --------
        >>> show = mo.on(mo.Simulated, lambda event: print(event.as_dict()))
        >>> _ = mo.M1QN3(listeners=[show]).minimize(lambda x: (x @ x, 2 * x), [0.0])
        {'event': 'Simulated', 'iteration': 0, 'simulations': 1, 'f': 0.0}
        """
        return {"event": type(self).__name__, **scalars_of(self)}


@frozen(kw_only=True, eq=False)
class Started(Event):
    """The first event of a run, once x0 is evaluated, and of a resumed run.

    Attributes
    ----------
    solver : Solver
        All the settings.
    size : int
        The number of unknowns, over all ranks.
    f, gradient_norm, criterion, violation, extra
        As in `Iterated`.
    pairs : int
        The number of pairs that a warm start or a save provided.
    """

    solver: Any
    size: int
    f: float
    gradient_norm: float
    criterion: float
    pairs: int = 0
    violation: float | None = field(default=None, repr=False)
    extra: Any = field(default=None, repr=False)


@frozen(kw_only=True, eq=False)
class Simulated(Event):
    """The simulator has answered.

    Attributes
    ----------
    x, f, g, extra
        The point and the answer. f and g are None if it failed or asked to stop.
    """

    x: Any = field(repr=False)
    f: float | None
    g: Any = field(repr=False)
    extra: Any = field(default=None, repr=False)


@frozen(kw_only=True, eq=False)
class StepTried(Event):
    """The line search has judged a trial. These scalars are enough to replay the search.

    Attributes
    ----------
    line : Line
        The value and slope at t = 0, and the limits on t.
    trial : Trial
        The step, and the value and slope there.
    outcome : float or Verdict
        The next step, or how the search ended. It is the solver's, where that has overruled the
        line search.
    """

    line: Line
    trial: Trial
    outcome: float | Verdict


@frozen(kw_only=True, eq=False)
class Updated(Event):
    """A step's pair (s, y) has been offered to the memory.

    Attributes
    ----------
    stored : bool
        False if ⟨y, s⟩ was not safely positive, and the pair was dropped.
    curvature : float
        ⟨y, s⟩.
    scaling : float or None
        δ = ⟨y, s⟩ / ⟨y, y⟩, if the pair was stored.
    fit : float or None
        The factor by which a diagonal preconditioner was scaled before its update.
    diagonal : ndarray or None
        The entries of a diagonal H⁰ after it.
    """

    stored: bool
    curvature: float
    scaling: float | None
    fit: float | None
    diagonal: Any = field(repr=False)


@frozen(kw_only=True, eq=False)
class Iterated(Event):
    """An iteration is complete.

    Attributes
    ----------
    x, f, g, extra
        The new iterate, and the simulator's answer there.
    gradient_norm : float
        The norm of g that the stopping test uses. With bounds g is projected, and for N1CV2 it is
        the aggregate subgradient.
    criterion : float
        What the solver compares with its tolerance.
    step : float
        The step t that was accepted.
    slope : float
        ⟨g, d⟩ at the start of the iteration. For N1CV2, minus the predicted decrease.
    angle : float
        The angle between −g and d, in degrees. NaN for N1CV2.
    violation : float or None
        The most by which a row is beyond a limit. None if there is no nonlinear constraint.
    """

    x: Any = field(repr=False)
    f: float
    g: Any = field(repr=False)
    gradient_norm: float
    criterion: float
    step: float
    slope: float
    angle: float
    violation: float | None = field(default=None, repr=False)
    extra: Any = field(default=None, repr=False)


@frozen(kw_only=True, eq=False)
class Restarted(Event):
    """The run drops its pairs: a search has failed, or a step has contradicted a warm start.

    N1CV2 has no pairs, and forgets its step size and its learnt metric instead.

    Attributes
    ----------
    cause : str
        Why, in a few words.
    pairs : int
        The number of pairs dropped.
    rescaled : bool
        Whether the next step takes each variable in units of its own size.
    """

    cause: str
    pairs: int
    rescaled: bool


@frozen(kw_only=True, eq=False)
class Caution(Event):
    """The base class of the events that a log should show as warnings, by their ``str``."""


@frozen(kw_only=True, eq=False)
class Finished(Event):
    """The last event of a run.

    Attributes
    ----------
    result : Result
        A read-only copy of the run's result.
    """

    result: Result

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | scalars_of(self.result) | {"success": self.result.success}
