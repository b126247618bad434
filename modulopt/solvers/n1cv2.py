"""N1CV2, after C. Lemaréchal and C. Sagastizábal, Mathematical Programming 76 (1997), 393-410."""

from typing import TYPE_CHECKING, Any, ClassVar

from attrs import evolve, field, frozen

from modulopt import _arguments
from modulopt.bundle.iteration import ProximalBundle
from modulopt.bundle.metric.learning import AdaptiveProximalMetric
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.base import Model
from modulopt.bundle.models.boxed import BoxedBundle
from modulopt.bundle.models.constrained import ConstrainedBundle
from modulopt.bundle.models.cuts import Bundle, Cuts
from modulopt.bundle.models.disaggregated import Disaggregated
from modulopt.bundle.models.pool import CutPool, SavedPool, reordered
from modulopt.bundle.models.sums import Sum, SumCuts
from modulopt.bundle.qp.effort import CAREFUL, ROUGH
from modulopt.bundle.result import BundleResult
from modulopt.bundle.settings import ROUNDING, Settings
from modulopt.bundle.state import BundleState, codec_of
from modulopt.bundle.termination.iterate import refuse_smooth_tests
from modulopt.constraints.box import Bounds, Box
from modulopt.constraints.nonlinear import NonlinearConstraint
from modulopt.geometry.distributed import Distributed
from modulopt.geometry.space import Space
from modulopt.linesearch.curve import CurveSearch
from modulopt.preconditioners.user import UserDiagonal
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.run import Run
from modulopt.running.simulator import Simulator
from modulopt.saving.saves import PathLike, Save
from modulopt.saving.signature import Signature, carried_over, part_signature
from modulopt.solvers.base import Solver
from modulopt.stopping.base import StoppingTest


def _proximal(part: Any) -> ProximalMetric:
    if isinstance(part, UserDiagonal) and not part.supplied and not callable(part.diagonal):
        object.__setattr__(metric := ProximalMetric(part.diagonal), "axes", part.axes)
        return metric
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
    minimiser; and when each entry of G has fallen a thousandfold, and f was seen to curve. The
    result is a `BundleResult`. `Solver` lists the settings that all solvers share.

    Parameters
    ----------
    line_search : CurveSearch
        Decides between moving the centre, staying, and trying another step.
    preconditioner : ProximalMetric
        The metric of the proximal term. By default `AdaptiveProximalMetric`, which learns the
        variables' units. A fixed `UserDiagonal` is taken as the diagonal of a `ProximalMetric`.
    model : Disaggregated, optional
        For a sum whose terms the simulator returns one by one.
    bundle_size : int, optional
        The most cuts ever held, at least 2. By default 100, and more when the active cuts need
        the room, within 256 MiB.
    tolerance : float, optional
        The accuracy wanted on f, in its own units. By default, about 1e-7 of the size of f.
    relative_gap : float, optional
        Converge also once the certificate's gap is at most this share of |f|.
    stopping : StoppingTest, optional
        Converge also once this is met, as ``Stalled(1e-6, iterations=50)`` may be. Null steps count
        as iterations, so give it some tens of them. Tests on the gradient are refused.
    target : float, optional
        Stop, with success, as soon as f is at most this; or the safe value of an `Inexact` f is.
    noise : float
        The relative error of f, such as the gap to which subproblems are solved. A cut that lies
        above f by less is not held against convexity, and the run converges to about this error.
    cheap_simulator : bool
        Whether a simulation costs less than a subproblem. Large subproblems are then solved
        roughly, which takes far less time, but may take more simulations.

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
    preconditioner: ProximalMetric = field(default=AdaptiveProximalMetric(), converter=_proximal)
    model: Disaggregated | None = _arguments.part(None, Disaggregated)
    bundle_size: int = _arguments.adaptive(_arguments.AdaptiveCount(100), _arguments.count(100, 2))
    tolerance: float = _arguments.adaptive(
        _arguments.AdaptiveReal(1e-6), _arguments.real(1e-6, 0, closed=True)
    )
    relative_gap: float | None = _arguments.real(None, 0, 1)
    stopping: StoppingTest | None = _arguments.part(None, StoppingTest)
    target: float | None = _arguments.real(None)
    noise: float = _arguments.real(ROUNDING, 0, 1)
    cheap_simulator: bool = _arguments.flag(False)

    _name: ClassVar[str] = "N1CV2"
    _keeps_sparse_rows: ClassVar[bool] = True
    _as_in_manual: ClassVar[bool] = False

    if TYPE_CHECKING:

        def minimize(
            self,
            fun: Simulator,
            x0: Any,
            *,
            bounds: Bounds | None = None,
            constraints: Any = None,
            scale: Any = None,
            warm_start: Any = None,
        ) -> BundleResult: ...

        def start(
            self,
            x0: Any,
            *,
            bounds: Bounds | None = None,
            constraints: Any = None,
            scale: Any = None,
            warm_start: Any = None,
        ) -> Run[BundleResult]: ...

        def resume(
            self, path: PathLike, *, retry_start: bool = False, constraints: Any = None
        ) -> Run[BundleResult]: ...

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.stopping is not None:
            refuse_smooth_tests(self.stopping)
        if self.model is None:
            return
        if isinstance(self.inner_product, Distributed):
            raise ValueError("model=Disaggregated() has one master on one process: no Distributed")
        if self.inner_product.diagonal() is None or self.basis is not None:
            raise ValueError(
                "model=Disaggregated() needs a Euclidean or diagonal inner_product and no basis, "
                "which keep its master sparse"
            )
        if not isinstance(self.bundle_size, _arguments.Adaptive):
            raise ValueError("model=Disaggregated() takes no bundle_size: give it fewer groups")

    def _needs_basis(self) -> bool:
        return self.preconditioner.diagonal is not None

    def _nonlinear(self, constraints: Any) -> dict[int, NonlinearConstraint]:
        if found := super()._nonlinear(constraints):
            raise ValueError(
                f"constraints[{next(iter(found))}] is nonlinear, and N1CV2's certificate holds "
                "only over linear ones. For a convex c(x) ≤ 0, add the exact penalty "
                "w max(0, c(x)) to f, with w above the multiplier"
            )
        return found

    def _refuse(self, space: Space, box: Box | None) -> None:
        if box is not None and space.metric.diagonal() is None:
            raise ValueError(
                "N1CV2's bounds and constraints need a Euclidean or diagonal metric: in that of "
                f"{type(space.metric).__name__}, each cut would need a quadratic program of its "
                "own to meet the box. Use a DiagonalMetric, with this one's diagonal"
            )
        if box is not None and space.basis is not None and self.basis is not None:
            raise ValueError("N1CV2's bounds and constraints act on each variable: give basis=None")
        if space.scales is not None and self.preconditioner.diagonal is not None:
            raise ValueError("scale and a diagonal preconditioner both set the scales: give one")

    def _new_state(self, space: Space, progress: Progress, warm_start: Any) -> Any:
        pool = None if warm_start is None else self._checked_pool(space, warm_start)
        cuts = self._allocate(space, self.bundle_size)
        if pool is not None and pool.cuts.groups is not None:
            cuts.groups = pool.cuts.groups  # so that another number of components is refused
        model = self._model(space, progress, cuts)
        return (
            BundleState(progress.x.copy(), inherited=pool.simulations if pool is not None else 0),
            model,
            pool,
        )

    def _checked_pool(self, space: Space, warm_start: Any) -> CutPool:
        if not isinstance(warm_start, CutPool):
            raise ValueError(
                f"N1CV2's warm_start must be an earlier result's cut_pool, not {warm_start!r:.40}"
            )
        groups = warm_start.cuts.groups
        order, problem = carried_over(warm_start.space, space, {"basis": 0})
        if (self.model is None) != (groups is None):
            problem = "it was made with another model"
        elif (
            self.model and groups is not None and (self.model.group_of(groups.size) != groups).any()
        ):
            problem = "it was made with other groups"
        if problem:
            raise ValueError(f"warm_start does not fit: {problem}")
        return warm_start if order is None else reordered(warm_start, order, space)

    def _saved_state(self, space: Space, save: Save) -> tuple[Progress, Any]:
        progress, state, cuts = save.state(codec_of(self.line_search))
        if isinstance(cuts, Cuts):
            rows = self._allocate(space, cuts.errors.size).subgradients
            rows[: cuts.count] = cuts.subgradients
            cuts = evolve(cuts, subgradients=rows)
        pool = _waiting_pool(state.waiting, space)
        state.waiting = None
        return progress, (state, self._model(space, progress, cuts), pool)

    def _method(self, progress: Progress, state: Any, reporter: Reporter) -> Method:
        own, model, pool = state
        settings = Settings(
            tolerance=self.tolerance,
            relative_gap=self.relative_gap,
            stopping=self.stopping,
            target=self.target,
            noise=self.noise,
            x_resolution=self.x_resolution,
            max_step=self.max_step,
            expected_decrease=self.expected_decrease,
            as_in_manual=self._as_in_manual,
        )
        return ProximalBundle(
            progress=progress,
            state=own,
            model=model,
            pool=pool,
            search=self.line_search,
            settings=settings,
            learns=isinstance(self.preconditioner, AdaptiveProximalMetric),
            reporter=reporter,
        )

    def _model(self, space: Space, progress: Progress, cuts: Any) -> Model:
        box = progress.box
        effort = ROUGH if self.cheap_simulator else CAREFUL
        if self.model is not None:
            return Sum(space, self.preconditioner, cuts, box, effort, self.model)
        grows = isinstance(self.bundle_size, _arguments.Adaptive)
        if box is None:
            return ConstrainedBundle(space, self.preconditioner, cuts, None, effort, grows)
        return BoxedBundle(space, self.preconditioner, cuts, box, effort, grows)

    def _allocate(self, space: Space, capacity: int) -> Any:
        if self.preconditioner.diagonal is not None:
            space.flatten(self.preconditioner.diagonal, "the preconditioner's diagonal")
        return Bundle.allocate(space, int(capacity)) if self.model is None else SumCuts()

    def _signature(self) -> Signature:
        metric = self.preconditioner
        if type(metric) is AdaptiveProximalMetric:  # either resumes the other's runs
            metric = ProximalMetric(metric.diagonal)
        return {
            **super()._signature(),
            "bundle_size": int(self.bundle_size),
            "model": "aggregated" if self.model is None else repr(self.model),
            **part_signature("preconditioner", metric),
            **part_signature("line search", self.line_search),
        }


def _waiting_pool(saved: SavedPool | list[Any] | None, space: Space) -> CutPool | None:
    if isinstance(saved, list):
        saved = SavedPool.from_lists(saved)
    return None if saved is None else saved.in_space(space)
