"""The settings and the entry points that all solvers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from attrs import field, fields, frozen
from numpy.typing import ArrayLike

from modulopt import _arguments
from modulopt._arrays import Shape, Vector
from modulopt._subclassing import Subclassable
from modulopt.constraints.box import Bounds, Box
from modulopt.constraints.linear import listed, read_rows
from modulopt.constraints.nonlinear import NonlinearConstraint, NonlinearRows, nonlinear_among
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.placing import make_space
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.layouts.labels import require_order
from modulopt.layouts.order import warn_of_jax_order
from modulopt.listeners.checkpoint import Checkpoint
from modulopt.parallel.agreement import require_same
from modulopt.parallel.communicator import Communicator
from modulopt.running.functions import ConstraintFunctions
from modulopt.running.limits import Limits
from modulopt.running.listener import Callback
from modulopt.running.method import Method, Progress
from modulopt.running.reporter import Reporter
from modulopt.running.result import Result
from modulopt.running.run import Run
from modulopt.running.simulator import Simulator
from modulopt.running.status import Status
from modulopt.saving.saves import PathLike, Save, open_save, require_savable
from modulopt.saving.signature import Signature, geometry_signature, outline
from modulopt.solvers.misplaced import refuse_parts_of_the_problem, refusing_settings


def _listeners(value: Iterable[Callback]) -> tuple[Callback, ...]:
    if not isinstance(value, Iterable):
        raise TypeError(
            f"listeners must be a list of callables, as in listeners=[…], not {value!r:.40}"
        )
    listeners = tuple(value)
    for listener in listeners:
        if isinstance(listener, type) or not callable(listener):
            raise TypeError(f"listeners must be functions or callable instances, not {listener!r}")
    return listeners


@frozen(kw_only=True)
class Solver(Subclassable, ABC):
    """What all solvers share. A solver is an immutable value, which threads may share.

    Parameters
    ----------
    inner_product : InnerProduct
        The metric for which the simulator's g is the gradient.
    basis : Basis, optional
        An orthonormal basis for diagonal preconditioners; by default the inner product's own.
    expected_decrease : float, optional
        A guess of f(x0) − min f, which sets the first step. Too large is better than too small.
        By default the first step does not depend on the units of f.
    x_resolution : float, optional
        Points closer than this in the sup norm count as one. By default, only equal points do.
    max_step : float, optional
        No trial is farther than this from the iterate, in the sup norm and the units of x.
    max_iterations, max_simulations : int or None
        Limits, which are never exceeded. The simulation at x0 counts.
    max_seconds : float, optional
        No simulation starts that would end later than this after ``start`` or ``resume``, were it
        as slow as the slowest so far. The first one always starts.
    listeners : iterable of callable
        Each takes the run's events.
    """

    inner_product: InnerProduct = _arguments.part(Euclidean(), InnerProduct)
    basis: Basis | None = _arguments.part(None, Basis)
    tolerance: float = _arguments.real(1e-6, 0, closed=True)
    expected_decrease: float | None = _arguments.real(None, 0)
    x_resolution: float | None = _arguments.real(None, 0)
    max_step: float | None = _arguments.real(None, 0)
    max_iterations: int | None = _arguments.count(10_000, 0, optional=True)
    max_simulations: int | None = _arguments.count(20_000, 1, optional=True)
    max_seconds: float | None = _arguments.real(None, 0)
    listeners: tuple[Callback, ...] = field(default=(), converter=_listeners)

    _name: ClassVar[str]
    _keeps_sparse_rows: ClassVar[bool] = False

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        refuse_parts_of_the_problem(cls, keywords)
        return super().__new__(cls, *arguments, **keywords)

    def __attrs_post_init__(self) -> None:
        if self._needs_basis() and self.basis is None and self.inner_product.basis() is None:
            raise ValueError(
                "a diagonal preconditioner needs an orthonormal basis, and this inner_product has "
                "none: pass basis=, a modulopt.Basis with ctonb and ctcab, or choose a scalar "
                "preconditioner, such as preconditioner=modulopt.ScalarPreconditioner()"
            )

    @refusing_settings
    def minimize(
        self,
        fun: Simulator,
        x0: Any,
        *,
        bounds: Bounds | None = None,
        constraints: Any = None,
        scale: Any = None,
        warm_start: Any = None,
    ) -> Result:
        """Minimise `fun` from `x0`.

        Parameters
        ----------
        fun : callable
            The simulator: it maps x, a new point in the form of `x0`, to (f, g) or (f, g, extra).
            It may raise SimulationFailed or StopOptimization.
        x0, bounds, constraints, scale, warm_start
            As in `start`.
        """
        problem = {"bounds": bounds, "scale": scale, "warm_start": warm_start}
        if constraints is not None:  # a subclass's `start` may not know of them
            problem["constraints"] = constraints
        return self.start(x0, **problem).minimize(fun)

    @refusing_settings
    def start(
        self,
        x0: Any,
        *,
        bounds: Bounds | None = None,
        constraints: Any = None,
        scale: Any = None,
        warm_start: Any = None,
    ) -> Run:
        """Begin a run that the caller drives, by ``ask`` and ``tell``.

        Parameters
        ----------
        x0 : array_like, xarray.Dataset, or a tree of mappings, lists, tuples and JAX's classes
            Real or complex numbers, which are copied in the solver's precision. Cells under a
            ``numpy.ma`` mask, or NaN in a labelled array, are not unknowns.
        bounds : pair of array_like, or a tree of such pairs, optional
            (lower, upper): each a number, an array like `x0`, or None. ±inf is no bound. An `x0`
            outside is projected. SciPy's forms, a ``Bounds`` or a list of (min, max), are taken
            too.
        constraints : sequence of LinearConstraint and NonlinearConstraint, optional
            modulopt's or SciPy's. Every trial meets the linear ones, to rounding, and an `x0` that
            does not is projected.
        scale : array_like, or a tree of them, optional
            Each variable's typical change; 1 for a field that is left out. g stays as it is.
        warm_start : optional
            From an earlier result on a similar problem: its ``inverse_hessian``, or N1CV2's
            ``cut_pool``.
        """
        limits = self._limits()
        with (comm := self.inner_product.local_part()[1]).together():
            given = {"warm_start": str(warm_start is not None), "scale": str(scale is not None)}
            require_same(comm, self._shared() | given)
            space, x = make_space(x0, "x0", partial(self._space, comm), scale)
            require_same(comm, {"the fields of x0": str(list(space.layout.spans))})
            preconditioner = getattr(self, "preconditioner", None)
            require_order(
                getattr(preconditioner, "axes", None), space.layout.axes, "preconditioner"
            )
            warn_of_jax_order(x0, self.inner_product.local_part()[0], preconditioner)
            rows = read_rows(constraints, space, self._keeps_sparse_rows)
            functions = self._nonlinear(constraints)
            nonlinear = NonlinearRows.of(functions, space)
            has_rows = rows is not None or nonlinear is not None
            if (box := self._box(bounds, space, has_rows)) is not None:
                if (other := self._in_box(space)) is not self:
                    problem = {"bounds": bounds, "constraints": constraints, "scale": scale}
                    return Solver.start(other, x0, **problem, warm_start=warm_start)
                box.project(x)
            self._refuse(space, box)
            progress = Progress(x, np.full_like(x, np.nan), box, rows=rows, nonlinear=nonlinear)
            progress.enter_feasible_set(space)
            state = self._new_state(space, progress, warm_start)
            return self._run(space, progress, state, limits, functions, resumed=False)

    def _nonlinear(self, constraints: Any) -> dict[int, NonlinearConstraint]:
        """Those that are, by their places."""
        return nonlinear_among(listed(constraints))

    def _limits(self) -> Limits:
        return Limits(self.max_iterations, self.max_simulations, self.max_seconds)

    def _shared(self) -> dict[str, str]:
        """The settings that all MPI ranks must have alike."""
        own = [f.name for f in fields(type(self)) if f.name not in ("inner_product", "listeners")]
        savers = self._checkpoints()
        return {
            "the solver": self._name,
            **{name: outline(getattr(self, name)) for name in own},
            "Checkpoint": str([(c.path.name, c.simulations, c.seconds) for c in savers]),
        }

    def _checkpoints(self) -> list[Checkpoint]:
        return [listener for listener in self.listeners if isinstance(listener, Checkpoint)]

    def _run(
        self,
        space: Space,
        progress: Progress,
        state: Any,
        limits: Limits,
        nonlinear: dict[int, NonlinearConstraint],
        resumed: bool,
    ) -> Run:
        reporter = Reporter(self.listeners, self, space, progress)
        method = self._method(progress, state, reporter)
        functions = ConstraintFunctions.of(nonlinear, progress.nonlinear)
        for checkpoint in self._checkpoints():
            require_savable(checkpoint.path, space, method.snapshot())
        if self._checkpoints():
            space.comm.reduce([], [])  # where a refusal on one rank comes to light
        return Run(method, reporter, limits, self._signature(), resumed, functions, self._signature)

    def _box(self, bounds: Bounds | None, space: Space, has_rows: bool) -> Box | None:
        """The checked bounds, or None if there are no rows and no rank has a finite bound."""
        box = Box.checked(bounds, space)
        return box if has_rows or space.any(not box.is_open) else None

    def _in_box(self, space: Space) -> Self:
        """The solver for a problem with bounds, where its defaults differ."""
        return self

    def _as_saved(self, save: Save) -> Self:
        """The solver that made a save, if it was this one or what `_in_box` made of it."""
        return self

    def resume(self, path: PathLike, *, retry_start: bool = False, constraints: Any = None) -> Run:
        """Go on with a saved run, bit for bit.

        This solver must have the parts of the one that saved. Its own tolerance, limits and
        listeners apply, so a run that was stopped, converged or ran out of budget can continue.
        With `retry_start`, one whose simulation at x0 failed asks for it again.

        A save holds the limits of nonlinear constraints, but not their functions. To have those
        called, give the run's `constraints` again.

        Raises
        ------
        ValueError
            If the file is truncated, corrupt, newer, or from another solver.
        """
        limits = self._limits()
        with (comm := self.inner_product.local_part()[1]).together():
            require_same(comm, self._shared())
            with open_save(path, comm) as save:
                if (other := self._as_saved(save)) is not self:
                    return Solver.resume(
                        other, path, retry_start=retry_start, constraints=constraints
                    )
                space = self._admit(save, self._signature(), comm)
                progress, state = self._saved_state(space, save)
            if retry_start and progress.status is Status.BAD_START:
                progress.status = None
            return self._run(
                space, progress, state, limits, self._nonlinear(constraints), resumed=True
            )

    def _admit(self, save: Save, signature: Signature, comm: Communicator) -> Space:
        """Check a save, the cheapest things first, and return the space of its vectors."""
        save.require(signature)
        self.inner_product.check_size(math.prod(save.header["shape"]))
        save.verify()
        space = self._space(comm, *save.layout())
        save.require(geometry_signature(space))  # the form is the save's own
        return space

    def _signature(self) -> Signature:
        """What a solver must share with this one to resume its runs, beside the geometry."""
        return {"content": "a run", "solver": self._name, "dtype": self._precision().name}

    def __call__(
        self, fun: Callable[..., Any], x0: ArrayLike, /, *args: Any, **options: Any
    ) -> Any:
        """Serve as the ``method`` of ``scipy.optimize.minimize``."""
        from modulopt.scipy_method.adapter import minimize  # which needs SciPy

        return minimize(self, fun, x0, *args, **options)

    def _space(
        self, comm: Communicator, shape: Shape, form: Layout, scales: Vector | None
    ) -> Space:
        if scales is not None and self.basis is not None:
            raise ValueError("scale acts on each variable, so it needs basis=None")
        basis = (self.basis or self.inner_product.basis()) if self._needs_basis() else None
        return Space(
            self.inner_product, shape, self._precision(), basis, team=comm, form=form, scales=scales
        )

    def _precision(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    @abstractmethod
    def _needs_basis(self) -> bool: ...

    @abstractmethod
    def _refuse(self, space: Space, box: Box | None) -> None:
        """Raise ValueError if a part cannot serve this problem."""

    @abstractmethod
    def _new_state(self, space: Space, progress: Progress, warm_start: Any) -> Any:
        """All that `_method` needs beside the progress, for a new run."""

    @abstractmethod
    def _saved_state(self, space: Space, save: Save) -> tuple[Progress, Any]:
        """The progress and the same, from this rank's share of a save."""

    @abstractmethod
    def _method(self, progress: Progress, state: Any, reporter: Reporter) -> Method:
        """Assemble the method from this solver's parts."""
