"""SciPy's three forms of constraints, as modulopt's two."""

from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.constraints.linear import listed
from modulopt.constraints.nonlinear import NonlinearConstraint
from modulopt.scipy_method.objective import OfFree

optimize = require("scipy.optimize", "scipy")

_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}
_CENTRAL = "3-point"  # the error of forward differences would keep the Lagrangian's gradient large
_differentiate = require("scipy.optimize._numdiff", "scipy").approx_derivative


def converted(constraints: Any, bounds: tuple[Any, Any]) -> list[Any]:
    """A Jacobian that is not given comes from differences, within the bounds."""
    return [_convert(each, k, bounds) for k, each in enumerate(listed(constraints))]


def _convert(constraint: Any, place: int, bounds: tuple[Any, Any]) -> Any:
    if isinstance(constraint, optimize.NonlinearConstraint):
        c = _Function(constraint.fun, constraint.jac, (), bounds)
        return NonlinearConstraint(c, constraint.lb, constraint.ub)
    if not isinstance(constraint, dict):
        return constraint
    kind = str(constraint.get("type")).lower()
    if kind not in _LIMITS or not callable(constraint.get("fun")):
        raise ValueError(
            f"constraints[{place}] needs a function under 'fun', and 'eq' or 'ineq' under 'type'"
        )
    c = _Function(constraint["fun"], constraint.get("jac"), constraint.get("args", ()), bounds)
    return NonlinearConstraint(c, *_LIMITS[kind])


class _Function:
    def __init__(self, fun: Any, jac: Any, args: Any, bounds: tuple[Any, Any]) -> None:
        self._fun = fun
        self._jac = jac
        self._args = args
        self._bounds = bounds

    def __call__(self, x: Vector) -> tuple[Any, Any]:
        values = self._fun(x.copy(), *self._args)
        if callable(self._jac):
            return values, self._jac(x, *self._args)
        lower, upper = (np.broadcast_to(side, x.shape) for side in self._bounds)
        free = lower < upper
        jacobian = np.zeros((np.size(values), x.size))
        if free.any():
            part = OfFree(self._fun, self._args, x, free)
            box = lower[free], upper[free]
            jacobian[:, free] = _differentiate(
                part, x[free], _CENTRAL, f0=np.ravel(values), bounds=box
            )
        return values, jacobian
