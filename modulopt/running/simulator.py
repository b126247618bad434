"""What a simulator is, what it may raise, and wrappers for one."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, flat_vector, real_array, real_scalar
from modulopt.geometry.base import InnerProduct
from modulopt.geometry.space import Space
from modulopt.layouts.forms import layout_of
from modulopt.layouts.labels import by_position

Simulator: TypeAlias = Callable[[Any], Sequence[Any]]

# A true wall, however steep, rises by less than its slope says. Both margins are thus wide.
_HUGE, _UNEXPLAINED = 1e3, 1e6
_SEVERAL_VALUES = (
    ". The terms of a sum need N1CV2(model=Disaggregated()), and any other output goes third, as "
    "in (f, g, extra)"
)


class SimulationFailed(Exception):
    """Raised by a simulator that cannot compute at this x. The solver tries a shorter step.

    Parameters
    ----------
    cut : (a, b), optional
        A feasibility cut: f is finite only where a·x ≤ b, with a in the form of x. N1CV2 keeps its
        later trials there, and moves an x0 that is outside. The other solvers pass it over.
    """

    cut: Any = None

    def __init__(self, *arguments: Any, cut: Any = None) -> None:
        super().__init__(*arguments)
        self.cut = cut


class StopOptimization(Exception):
    """Raised by a simulator or a listener to end the run with a result."""


def evaluate(fun: Simulator, x: Any) -> Sequence[Any]:
    """Call a simulator, and check that it answers with f, g and perhaps an extra."""
    answer = fun(x)
    if not isinstance(answer, (tuple, list)) or not 2 <= len(answer) <= 3:
        advice = "A simulator that cannot compute raises modulopt.SimulationFailed"
        if _is_number(answer) or getattr(answer, "shape", None) == (1,):
            advice = (
                "The gradient g is missing. To have it estimated by differences, call "
                "scipy.optimize.minimize(fun, x0, method=solver)"
            )
        raise TypeError(
            f"fun must return the pair (f, g), or (f, g, extra), but returned "
            f"{answer!r:.60}. {advice}"
        )
    if isinstance(answer[0], float):
        return answer
    if isinstance(answer[0], tuple) and not all(map(_is_number, answer[0])):
        raise TypeError("fun must return (f, g, extra), but returned ((f, extra), g), as JAX does")
    return computed(answer)


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) or getattr(value, "shape", None) == ()


def answer_at(fun: Simulator, space: Space, x: Vector) -> tuple[float, Vector]:
    """f and the flat g, which may be the simulator's own array. It raises SimulationFailed too."""
    told, gradient, *_ = evaluate(fun, space.layout.point(x))
    f = real_scalar(told, "f")
    if not math.isfinite(f):
        raise SimulationFailed
    g = space.read_gradient(gradient)
    if not space.finite_here(g):
        raise SimulationFailed
    return f, g


def read_answer(space: Space, f: Any, g: Any) -> tuple[float, Vector | None]:
    """An answer as a number and a flat vector, which may be the caller's own; or None for g."""
    value = real_scalar(f, "f", _SEVERAL_VALUES)
    return value, space.read_gradient(g) if math.isfinite(value) else None


def computed(answer: Sequence[Any]) -> Sequence[Any]:
    """Lazy dask arrays are computed together, or the model that they share would run for each."""
    if (dask := sys.modules.get("dask")) is None or not dask.is_dask_collection(answer[0]):
        return answer
    return tuple(dask.compute(*answer))


def has_failed(f: Any) -> bool:
    """Whether f says that the simulator could not compute, so that g is not to be read."""
    return not np.isfinite(real_array(f, "f")).all()


def is_refusal(f: float, last_f: float, initial_f: float, explained: float) -> bool:
    """Whether f is a huge number that says "cannot compute": no slope leads up to it.

    `explained` is the rise that the steeper of the slopes at the step's two ends would give.
    """
    rise = f - last_f
    return rise > _HUGE * max(abs(last_f), abs(initial_f)) and rise > _UNEXPLAINED * explained


def with_gradient(fun: Simulator, inner_product: InnerProduct) -> Simulator:
    """Turn a simulator that returns partial derivatives into one that returns the gradient.

    Adjoint codes and automatic differentiation give the partial derivatives ∂f. A solver needs
    the g with ⟨g, h⟩ = ∂f·h, which is M⁻¹ ∂f in the metric M.

    Parameters
    ----------
    fun : callable
        Maps x to f and ∂f.
    inner_product : InnerProduct
        The solver's. A subclass must define ``gradient``, ``derivative`` or ``diagonal``.

    Examples
    --------
    >>> fun = mo.with_gradient(lambda x: (x @ x, 2 * x), mo.DiagonalMetric([1, 4]))
    >>> fun(np.ones(2))[1]
    array([2. , 0.5])
    """
    return partial(_to_gradient, fun, inner_product)


def _to_gradient(fun: Simulator, metric: InnerProduct, x: Any) -> Sequence[Any]:
    layout = layout_of(x, "x")
    f, derivative, *extra = evaluate(fun, x)
    if has_failed(f):
        return f, None, *extra
    partials = layout.flatten(derivative, "the derivative", float)
    metric.check_size(partials.size)
    with np.errstate(all="ignore"):  # the solver deals with what is not finite
        return f, by_position(layout.vector(metric.gradient(partials)), derivative), *extra


def with_fixed(fun: Simulator, fixed: ArrayLike) -> Simulator:
    """Hold some variables at their starting values, by zeroing their entries of g.

    The others move as they would if the fixed ones were not unknowns. This holds in Euclidean and
    diagonal metrics only, and a warm start must come from a run with the same fixed variables.

    Parameters
    ----------
    fun : callable
        The simulator in all the variables.
    fixed : array_like
        A boolean mask of the shape of x, or flat indices.

    Examples
    --------
    >>> fun = mo.with_fixed(lambda x: (x @ x, 2 * x), [0])
    >>> mo.M1QN3().minimize(fun, [3.0, 4.0]).x.round(6) + 0
    array([3., 0.])
    """
    where = np.array(fixed).reshape(-1)
    if where.size and where.dtype.kind not in "biu":
        raise TypeError(f"fixed must be a boolean mask or integer indices, not {where.dtype}")
    return partial(_to_free, fun, where)


def _to_free(fun: Simulator, fixed: Vector, x: Vector) -> Sequence[Any]:
    if layout_of(x, "x").spans:
        raise TypeError("with_fixed takes an array x; to fix cells of a field, give equal bounds")
    shape = np.shape(x)
    f, g, *extra = evaluate(fun, x)
    if has_failed(f):
        return f, None, *extra
    free = flat_vector(g, "g", shape, np.result_type(np.asarray(x), float)).copy()
    try:
        free[fixed if fixed.size else []] = 0
    except IndexError as error:
        raise ValueError(f"fixed does not fit x, of shape {shape}: {error}") from None
    return f, by_position(free.reshape(shape), g), *extra
