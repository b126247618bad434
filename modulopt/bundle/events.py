"""The bundle method's own events."""

from attrs import field, frozen

from modulopt._arrays import Vector
from modulopt.linesearch.curve import CurveTrial, CurveVerdict
from modulopt.running.events import Caution, Event, Iterated


@frozen(kw_only=True, eq=False)
class BundleStep(Iterated):
    """An iteration of N1CV2. x is the centre after it.

    Attributes
    ----------
    error : float
        The aggregate error E of the certificate there.
    cuts : int
        The number of cuts in the bundle.
    """

    error: float
    cuts: int


@frozen(kw_only=True, eq=False)
class DescentStep(BundleStep):
    """The centre has moved, and the proximal metric is updated."""


@frozen(kw_only=True, eq=False)
class CuttingPlaneStep(BundleStep):
    """The centre has moved to near the model's own minimiser, and the proximal metric is kept."""


@frozen(kw_only=True, eq=False)
class NullStep(BundleStep):
    """The centre stays, and the model has a new cut."""


@frozen(kw_only=True, eq=False)
class CurveTried(Event):
    """N1CV2's curved search has judged a trial.

    Attributes
    ----------
    trial : CurveTrial
        What the search saw.
    outcome : float or CurveVerdict
        The next step, or how the search ended.
    """

    trial: CurveTrial
    outcome: float | CurveVerdict


@frozen(kw_only=True, eq=False)
class BundleCompressed(Event):
    """The full bundle has made room for a cut.

    Attributes
    ----------
    merged : bool
        True if two active cuts became one; False if an inactive cut was dropped.
    cuts : int
        The number of cuts, with the new one.
    """

    merged: bool
    cuts: int


@frozen(kw_only=True, eq=False)
class CutsWeighed(Event):
    """N1CV2 has taken in a simulation, and solved its subproblem. This serves primal recovery.

    Simulations are numbered from 0, as in the result's ``weights``.

    Attributes
    ----------
    held : ndarray
        The centre's simulation, and those that have a share in some cut of the bundle.
    weights : ndarray
        Their present weights. With `Disaggregated` there is a row for each component.
    dropped : ndarray
        The simulations that have left the bundle since the last such event, or never entered it.
        They will have no weight again, so their subproblems' solutions can be forgotten. After a
        warm start, the first event lists those that its parent had dropped too.
    """

    held: Vector = field(repr=False)
    weights: Vector = field(repr=False)
    dropped: Vector


@frozen(kw_only=True, eq=False)
class ConvexityViolated(Caution):
    """A warning: a cut lies above f, so f is not convex or a subgradient is wrong.

    Attributes
    ----------
    excess : float
        By how much. The certificate may be off by as much or more.
    """

    excess: float

    def __str__(self) -> str:
        return f"a cut lies {self.excess:.3g} above f: it is not convex, or g is wrong"


STEP_EVENTS = {
    CurveVerdict.DESCENT: DescentStep,
    CurveVerdict.CUTTING_PLANE: CuttingPlaneStep,
    CurveVerdict.NULL: NullStep,
}
