"""N1CV2, after C. Lemaréchal and C. Sagastizábal, Mathematical Programming 76 (1997), 393-410."""

from typing import TYPE_CHECKING, Any, ClassVar

from attrs import evolve, field, frozen

from modulopt import _arguments
from modulopt.bundle.boxed import BoxedBundle
from modulopt.bundle.cuts import Bundle, Cuts
from modulopt.bundle.ending import Ending
from modulopt.bundle.iteration import ProximalBundle, codec_of
from modulopt.bundle.proximal import ProximalMetric
from modulopt.bundle.result import BundleResult
from modulopt.bundle.state import BundleState
from modulopt.geometry.box import Bounds, Box
from modulopt.geometry.space import Space
from modulopt.linesearch.curve import CurveSearch
from modulopt.preconditioners.user import UserDiagonal
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.simulator import Simulator
from modulopt.saving.saves import Save
from modulopt.saving.traits import Traits, part_traits
from modulopt.solvers.base import Solver


def _proximal(part: Any) -> ProximalMetric:
    if isinstance(part, UserDiagonal) and not part.supplied and not callable(part.diagonal):
        return ProximalMetric(part.diagonal)
    if not isinstance(part, ProximalMetric):
        raise TypeError(
            "preconditioner must be a modulopt.ProximalMetric() or a fixed UserDiagonal, not "
            f"{part!r:.60}: a bundle method has no quasi-Newton pairs, and its Gram matrix needs a "
            "diagonal that never changes"
        )
    return part


@frozen(kw_only=True)
class N1CV2(Solver):
    """A proximal bundle method for a convex f that need not be smooth. g is any subgradient.

    It converges when the certificate f(z) ≥ f(x) − E + ⟨G, z − x⟩ has E ≤ `tolerance` and
    ‖G‖ R ≤ `tolerance`, where R, the larger of ‖x − x0‖ and the step, guesses the distance to a
    minimiser. The result is a `BundleResult`. `Solver` lists the settings that all solvers share.

    Parameters
    ----------
    line_search : CurveSearch
        Decides between moving the centre, staying, and trying another step.
    preconditioner : ProximalMetric
        The metric of the proximal term. A fixed `UserDiagonal` is taken as its diagonal.
    bundle_size : int
        The most cuts ever held, at least 2.
    tolerance : float
        The accuracy wanted on f, in its own units.
    target : float, optional
        Stop, with success, as soon as f is at most this.
    noise : float
        The relative error of f. A cut that lies above f by less is not held against convexity.

    Examples
    --------
    >>> result = mo.N1CV2().minimize(lambda x: (abs(x - 1).sum(), np.sign(x - 1)), [3.0, -2.5])
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """

    line_search: CurveSearch = _arguments.part(
        CurveSearch(),
        CurveSearch,
        "a subgradient's opposite need not go downhill, so a search along a line can fail anywhere",
    )
    preconditioner: ProximalMetric = field(default=ProximalMetric(), converter=_proximal)
    bundle_size: int = _arguments.count(100, 2)
    target: float | None = _arguments.real(None)
    noise: float = _arguments.real(1e-12, 0, 1)

    _name: ClassVar[str] = "N1CV2"

    if TYPE_CHECKING:

        def minimize(
            self,
            fun: Simulator,
            x0: Any,
            *,
            bounds: Bounds | None = None,
            scale: Any = None,
            warm_start: Any = None,
        ) -> BundleResult: ...

    def _needs_basis(self) -> bool:
        return self.preconditioner.diagonal is not None

    def _refuse(self, space: Space, box: Box | None) -> None:
        if space.scales is not None and self.preconditioner.diagonal is not None:
            raise ValueError("scale and a diagonal preconditioner both set the scales: give one")

    def _new_state(self, space: Space, progress: Progress, warm_start: Any) -> Any:
        if warm_start is not None:
            raise ValueError("warm_start is for quasi-Newton solvers; N1CV2 has no use for one")
        return BundleState(progress.x.copy()), self._bundle(space, progress, self._allocate(space))

    def _saved_state(self, space: Space, save: Save) -> tuple[Progress, Any]:
        rows = self._allocate(space).subgradients
        progress, state, cuts = save.state(codec_of(self.line_search))
        rows[: cuts.count] = cuts.subgradients
        return progress, (state, self._bundle(space, progress, evolve(cuts, subgradients=rows)))

    def _method(
        self, progress: Progress, state: tuple[BundleState, Bundle], reporter: Reporter
    ) -> Method:
        ending = Ending(self.tolerance, self.target, self.noise, self.x_resolution, self.max_step)
        search, decrease = self.line_search, self.expected_decrease
        return ProximalBundle(progress, *state, search, ending, decrease, reporter)

    def _bundle(self, space: Space, progress: Progress, cuts: Cuts) -> Bundle:
        parts = space, self.preconditioner, cuts
        return Bundle(*parts) if progress.box is None else BoxedBundle(*parts, progress.box)

    def _allocate(self, space: Space) -> Cuts:
        if self.preconditioner.diagonal is not None:
            space.flatten(self.preconditioner.diagonal, "the preconditioner's diagonal")
        return Bundle.allocate(space, self.bundle_size)

    def _traits(self) -> Traits:
        return {
            **super()._traits(),
            "bundle_size": self.bundle_size,
            **part_traits("preconditioner", self.preconditioner),
            **part_traits("line search", self.line_search),
        }
