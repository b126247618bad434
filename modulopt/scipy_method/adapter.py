"""From the arguments of ``scipy.optimize.minimize`` to a run."""

import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from modulopt._arrays import real_scalar
from modulopt._extras import require
from modulopt.constraints.sides import scipy_sides
from modulopt.geometry.base import InnerProduct
from modulopt.geometry.metrics import Euclidean
from modulopt.listeners.writing import IterationTable
from modulopt.running.result import Result
from modulopt.running.simulator import with_gradient
from modulopt.running.status import Status
from modulopt.scipy_method.answer import answer
from modulopt.scipy_method.constraints import converted
from modulopt.scipy_method.objective import Objective, takes_workers
from modulopt.scipy_method.parts import Callback, FewTrials, Joined, Tolerances

optimize = require("scipy.optimize", "scipy")

_COMMON = {"tol", "maxiter", "maxfun", "eps", "finite_diff_rel_step", "workers", "iprint"}
_QUASI_NEWTON = {"gtol", "ftol", "maxcor", "maxls"}
_BLAMES_G = Status.WRONG_GRADIENT, Status.LINE_SEARCH_FAILED, Status.ROUNDING_FLOOR
_LIMITS = {
    Status.MAX_ITERATIONS: ("maxiter", "max_iterations"),
    Status.MAX_SIMULATIONS: ("maxfun", "max_simulations"),
}
_UNRESOLVED = "Differences of f are exactly 0, yet they prove no minimum: f may be rounded."
_ADVICE = "g comes from differences: if f has few digits, give a larger eps."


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
    if getattr(solver, "model", None) is not None:
        raise ValueError("SciPy's fun has one value, and no terms for model=Disaggregated()")
    if hess is not None or hessp is not None:
        warnings.warn("modulopt does not use hess or hessp", RuntimeWarning, stacklevel=4)
    smooth = hasattr(solver, "memory")
    if unknown := options.keys() - (_COMMON | _QUASI_NEWTON if smooth else _COMMON):
        message = f"Unknown solver options: {', '.join(sorted(unknown))}"
        warnings.warn(message, optimize.OptimizeWarning, stacklevel=4)
    options = {name: v for name, v in options.items() if name not in unknown and v is not None}

    if "workers" in options and not takes_workers():
        warnings.warn(
            "workers needs SciPy 1.16 or later, and is ignored", RuntimeWarning, stacklevel=4
        )
        del options["workers"]

    box = _sides(bounds, np.size(x0))
    constraints = converted(constraints, box)
    objective = Objective(fun, jac, args, _differences(options, jac) | {"bounds": box})
    if objective.estimates and (not smooth or solver.inner_product.local_part()[1].size > 1):
        raise ValueError(
            "modulopt needs the gradient here: differences give no subgradient at a kink, and "
            "cannot be made on one MPI rank's slice. Pass jac=True or a callable jac"
        )
    given = jac_is_gradient and not objective.estimates
    metric = Euclidean() if given else _with_gradient_map(solver.inner_product, np.size(x0))
    listeners = [*solver.listeners, *([IterationTable()] if disp else [])]
    listeners += [] if callback is None else [stop := Callback(callback)]
    joined = [Joined(listener) for listener in listeners] if objective.estimates else []
    solver = attrs.evolve(solver, listeners=joined or listeners, **_settings(solver, options))
    calls = _limit(options["maxfun"], "maxfun") if "maxfun" in options else None

    gtol, ftol, test = _tolerance(options, "gtol"), _tolerance(options, "ftol"), None
    if objective.estimates or options.keys() & {"gtol", "ftol"}:
        rough = objective.estimates and "tol" not in options
        test = Tolerances(
            solver.stopping, gtol, ftol, None if constraints else box, metric.derivative, rough
        )
        solver = attrs.evolve(solver, stopping=test, norm="sup" if constraints else solver.norm)

    def run(x0: ArrayLike, done: Result | None) -> Result:
        own = _remaining(solver, objective, np.size(x0), calls, done)
        if test is not None:
            test.reason = ""
        for listener in joined:
            listener.follow(done)
        start = {
            "bounds": box,
            "constraints": constraints or None,
            "warm_start": done and done.inverse_hessian,
        }
        result: Result = attrs.evolve(solver, **own).minimize(
            with_gradient(objective, metric), x0, **start
        )
        return attrs.evolve(
            result,
            iterations=result.iterations + (done.iterations if done else 0),
            simulations=objective.gradients,
        )

    result = run(x0, None)
    while objective.estimates and (result.success or result.status in _BLAMES_G):
        if objective.jac == "2-point" and not (result.success and result.verdict is None):
            objective.use_central()  # forward differences are at their floor
        else:
            budget = math.inf if calls is None else calls - objective.values
            if (hidden := objective.lengthen_step(result.x, result.f, result.g, budget)) is False:
                break
            result = attrs.evolve(result, status=Status.MAX_SIMULATIONS, message=_UNRESOLVED)
            if hidden is None:
                break
        if _remaining(solver, objective, result.x.size, calls, result)["max_simulations"] == 1:
            break
        before, result = result.f, run(result.x, result)
        if not result.f < before and objective.lengthened:
            result = attrs.evolve(result, status=Status.LINE_SEARCH_FAILED, message=_UNRESOLVED)
            break
    if objective.estimates and result.status in _BLAMES_G:
        result = attrs.evolve(result, message=_blaming_differences(result))
    result = attrs.evolve(result, message=_in_scipys_names(result, options))
    if callback is not None and stop.raised:
        result = attrs.evolve(
            result, message=f"`callback` raised `StopIteration`. {result.message}"
        )
    for listener in joined:
        listener.finish(result)
    return answer(result, metric, nfev=objective.values, njev=objective.gradients)


def _blaming_differences(result: Result) -> str:
    """The result's cause and measures, with the advice that suits differences for its own."""
    cause = result.status.message.partition(". ")[0]
    return f"{result.message.replace(result.status.message, f'{cause}.')} {_ADVICE}"


def _in_scipys_names(result: Result, options: dict[str, Any]) -> str:
    """A limit goes by the name that the user set, and there is no run to resume."""
    if result.status not in _LIMITS:
        return result.message
    option, setting = _LIMITS[result.status]
    message = result.message.replace(", and resume or warm-start", ", or start again from x")
    if option not in options:
        return message
    message = re.sub(rf"{setting} is \d+", f"{option} is {options[option]}", message)
    return message.replace(setting, option).replace("on simulations", "on calls of fun")


def _settings(solver: Any, options: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if (tol := _tolerance(options, "tol")) is not None:  # a reduction of ‖g‖ cannot reach 1
        settings["tolerance"] = min(tol, 0.99) if _is_refused(solver, tol) else tol
    if "maxiter" in options:
        settings["max_iterations"] = _limit(options["maxiter"], "maxiter")
    if "maxfun" in options:
        settings["max_simulations"] = None
    if "maxcor" in options:
        settings["memory"] = solver.memory.resized(_count(options["maxcor"], "maxcor"))
    if "maxls" in options:
        settings["line_search"] = FewTrials(solver.line_search, _count(options["maxls"], "maxls"))
    return settings


def _is_refused(solver: Any, tolerance: float) -> bool:
    try:
        attrs.evolve(solver, tolerance=tolerance)
    except ValueError:
        return True
    return False


def _remaining(
    solver: Any, objective: Objective, size: int, calls: int | None, done: Result | None
) -> dict[str, Any]:
    """The limits for a run, after `done`. ``maxfun`` counts the calls made for differences too."""
    iterations, simulations = solver.max_iterations, solver.max_simulations
    if calls is not None:
        simulations = (calls - objective.values) // objective.cost(size)
    elif simulations is not None:
        simulations -= objective.gradients
    return {
        "max_iterations": iterations and iterations - (done.iterations if done else 0),
        "max_simulations": None if simulations is None else max(simulations, 1),
    }


def _tolerance(options: dict[str, Any], name: str) -> float | None:
    if name not in options:
        return None
    if math.isnan(value := real_scalar(options[name], name)):
        raise ValueError(f"{name} must be a number, not NaN")
    return value if name != "tol" or value >= 0 else 0.0


def _limit(value: Any, name: str) -> int | None:
    if not (limit := real_scalar(value, name)) >= 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return None if limit == math.inf else int(limit)


def _count(value: Any, name: str) -> int:
    if not 1 <= (count := real_scalar(value, name)) < math.inf:
        raise ValueError(f"{name} must be positive, but is {value}")
    return int(count)


def _differences(options: dict[str, Any], jac: Any) -> dict[str, Any]:
    """The arguments of SciPy's differences. Its default step is relative to x."""
    names = {"finite_diff_rel_step": "rel_step", "workers": "workers"}
    chosen = {new: options[old] for old, new in names.items() if old in options}
    return chosen | ({"abs_step": options["eps"]} if "eps" in options and not jac else {})


def _with_gradient_map(metric: InnerProduct, size: int) -> InnerProduct:
    try:
        with metric.local_part()[1].together():
            metric.check_size(size)
            metric.gradient(np.zeros(size))
    except NotImplementedError as error:
        raise ValueError(
            f"SciPy's jac is the partial derivatives, and {error}, and say so with "
            "options={'jac_is_gradient': True}"
        ) from None
    return metric


def _sides(bounds: Any, size: int) -> tuple[Any, Any]:
    """SciPy's bounds, a Bounds object or one (min, max) for each variable, as (lower, upper)."""
    if bounds is None:
        return -np.inf, np.inf
    if (sides := scipy_sides(bounds)) is None:
        raise ValueError(
            "under SciPy, bounds must be a scipy.optimize.Bounds, or one pair (min, max) for each "
            "variable"
        )
    if not isinstance(bounds, optimize.Bounds) and sides[0].size not in (1, size):
        raise ValueError(f"bounds has {sides[0].size} pairs (min, max), but x0 has {size} entries")
    return np.squeeze(sides[0]), np.squeeze(sides[1])
