"""Any solver as the ``method`` of ``scipy.optimize.minimize``."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.geometry.box import Bounds
from modulopt.listeners.writing import IterationTable
from modulopt.running.events import Iterated
from modulopt.running.listener import Listener, on
from modulopt.running.result import Result
from modulopt.running.simulator import StopOptimization, with_gradient
from modulopt.running.status import Status

optimize = require("scipy.optimize", "scipy")

_SETTINGS = {"tol": "tolerance", "maxiter": "max_iterations", "maxfun": "max_simulations"}
_CODES = {Status.MAX_ITERATIONS: 1, Status.MAX_SIMULATIONS: 1, Status.STOPPED: 99}  # as L-BFGS-B


def minimize(
    solver: Any,
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    jac_is_gradient: bool = False,
    **options: Any,
) -> Any:
    """Run `solver` under SciPy's contract for a custom method, and return an OptimizeResult."""
    if jac is not True and not callable(jac):
        raise ValueError(
            "modulopt needs the gradient and does not estimate it: pass jac=True with a fun that "
            "returns (f, g), or a callable jac"
        )
    if constraints:
        raise ValueError("modulopt cannot honour constraints, other than bounds")
    box = None if bounds is None else _sides(bounds, np.size(x0))
    if hess is not None or hessp is not None:
        warnings.warn("modulopt does not use hess or hessp", RuntimeWarning, stacklevel=4)
    if unknown := options.keys() - _SETTINGS.keys():
        message = f"Unknown solver options: {', '.join(sorted(unknown))}"
        warnings.warn(message, optimize.OptimizeWarning, stacklevel=4)

    settings = {_SETTINGS[k]: v for k, v in options.items() if k in _SETTINGS and v is not None}
    listeners = [*solver.listeners]
    if disp:
        listeners.append(IterationTable())
    if callback is not None:
        listeners.append(_listener(callback))
    solver = attrs.evolve(solver, listeners=listeners, **settings)

    def simulator(x: Vector) -> Any:
        return fun(x, *args) if jac is True else (fun(x.copy(), *args), jac(x, *args))

    if jac_is_gradient:
        return _answer(solver.minimize(simulator, x0, bounds=box), _same, _same)
    metric = solver.inner_product
    try:
        metric.check_size(np.size(x0))
        metric.gradient(np.zeros(np.size(x0)))
    except NotImplementedError as error:
        raise ValueError(
            f"SciPy's jac is the partial derivatives, and {error}, and say so with "
            "options={'jac_is_gradient': True}"
        ) from None
    result = solver.minimize(with_gradient(simulator, metric), x0, bounds=box)
    return _answer(result, metric.derivative, metric.gradient)


def _sides(bounds: Any, size: int) -> Bounds:
    """SciPy's bounds, a Bounds object or one (min, max) for each variable, as (lower, upper)."""
    if isinstance(bounds, optimize.Bounds):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    try:
        lower, upper = zip(*bounds, strict=True)
    except (TypeError, ValueError):
        raise ValueError(
            "under SciPy, bounds must be a scipy.optimize.Bounds, or one pair (min, max) for each "
            "variable"
        ) from None
    if len(lower) not in (1, size):
        raise ValueError(f"bounds has {len(lower)} pairs (min, max), but x0 has {size} entries")
    return (
        np.squeeze([-np.inf if v is None else np.squeeze(v) for v in lower]),
        np.squeeze([np.inf if v is None else np.squeeze(v) for v in upper]),
    )


def _same(v: Vector) -> Vector:
    return v


def _listener(callback: Callable[..., Any]) -> Listener:
    """SciPy leaves it to a custom method to tell the two forms of callback apart."""
    try:
        modern = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        modern = False

    def call(event: Iterated) -> None:
        x = event.x.copy()
        try:
            if modern:
                state = optimize.OptimizeResult(x=x, fun=event.f, nit=event.iteration)
                callback(intermediate_result=state)
            else:
                callback(x)
        except StopIteration:
            raise StopOptimization from None

    return on(Iterated, call)


def _answer(
    result: Result, to_jac: Callable[[Vector], Vector], from_jac: Callable[[Vector], Vector]
) -> Any:
    answer = optimize.OptimizeResult(
        x=result.x,
        fun=result.f,
        jac=to_jac(result.g.ravel()).reshape(result.g.shape),
        success=result.success,
        status=0 if result.success else _CODES.get(result.status, 2),
        message=result.message,
        nit=result.iterations,
        nfev=result.simulations,
        njev=result.simulations,
        modulopt=result,
    )
    if (matrix := result.inverse_hessian) is not None:

        def multiply(v: Vector) -> Vector:
            return matrix @ from_jac(v.ravel())

        answer.hess_inv = require("scipy.sparse.linalg", "scipy").LinearOperator(
            (result.x.size, result.x.size), multiply, multiply, dtype=result.x.dtype
        )
    return answer
