"""SciPy's ``fun`` and ``jac`` as one simulator, which counts its calls."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from modulopt._arrays import Vector, real_array, real_scalar
from modulopt._extras import require

_differentiate = require("scipy.optimize._numdiff", "scipy").approx_derivative
_LONGER_STEPS = [10.0**-k for k in range(6, 0, -1)]  # relative to x
_MARGIN = 10  # over the step at which f first changes, so that a difference has a digit
_REAL_FALL = 1e-10  # of |f|: more than rounding, or a step beside a minimum, can give


def takes_workers() -> bool:
    return "workers" in inspect.signature(_differentiate).parameters


class Objective:
    """`jac` is True, a function, or the name of one of SciPy's schemes of differences."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], differences: dict[str, Any]
    ) -> None:
        # SciPy splits a fun that returns (f, g) in two, around a cache. Under MPI, a rank whose
        # slice has not moved would then skip the call, and the collective calls in it.
        if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
            fun, jac = vars(fun)["fun"], True
        self.jac: Any = jac or "2-point"
        self._fun, self._args, self._differences = fun, args, differences
        self.values = self.gradients = 0
        self.lengthened = False

    @property
    def estimates(self) -> bool:
        return isinstance(self.jac, str)

    def __call__(self, x: Vector) -> Any:
        self.gradients += 1
        if self.jac is True:
            return self._value(x)
        f = self._value(x.copy())
        if not self.estimates:
            return f, self.jac(x, *self._args)
        if not np.isfinite(real_array(f, "f")).all():
            return f, np.full_like(x, np.nan)
        return f, self._estimate(x, f)

    def _value(self, x: Vector) -> Any:
        self.values += 1
        return self._fun(x, *self._args)

    def cost(self, size: int) -> int:
        """The most calls of fun that one simulation makes."""
        return 1 + size * (1 + (self.jac == "3-point")) if self.estimates else 1

    def lengthen_step(self, x: Vector, f: float, g: Vector, budget: float) -> bool | None:
        """Whether a difference of exactly 0 hides a lower f. If so, later ones take longer steps.

        The step in each such variable grows until f changes. None if that overruns `budget` calls.
        """
        lower, upper = (np.broadcast_to(side, x.shape) for side in self._differences["bounds"])
        for i in np.flatnonzero((g == 0) & (lower < upper)):
            for step in _LONGER_STEPS:
                if (budget := budget - 2) < 0:
                    return None
                ends = x[i] + step * max(1.0, abs(x[i])) * np.array([-1, 1])
                points = (np.where(np.arange(x.size) == i, end, x) for end in ends)
                changes = [real_scalar(self._value(p.clip(lower, upper)), "f") - f for p in points]
                if min(changes) < -_REAL_FALL * abs(f):
                    self.use_central(min(_MARGIN * step, _LONGER_STEPS[-1]) * np.maximum(1, abs(x)))
                    return True
                if any(changes):
                    break
        return False

    def use_central(self, step: Vector | None = None) -> None:
        self.jac = "3-point"
        if step is not None:
            self.lengthened = True
            self._differences = self._differences | {"abs_step": step, "rel_step": None}

    def _estimate(self, x: Vector, f: Any) -> Vector:
        options = dict(self._differences)
        lower, upper = (np.broadcast_to(side, x.shape) for side in options.pop("bounds"))
        free, g = lower < upper, np.zeros_like(x)  # there is no room for a step in the others
        for step in "abs_step", "rel_step":
            if np.size(options.get(step, 0.0)) > 1:
                options[step] = np.asarray(options[step])[free]
        self.values += self.cost(int(free.sum())) - 1
        if free.any():
            part = OfFree(self._fun, self._args, x, free)
            box = lower[free], upper[free]
            g[free] = _differentiate(part, x[free], self.jac, f0=np.ravel(f), bounds=box, **options)
        return g


class OfFree:
    """f as a function of some of its variables. A class, so that ``workers`` can pickle it."""

    def __init__(self, fun: Callable[..., Any], args: Any, x: Vector, free: Vector) -> None:
        self._fun, self._args, self._x, self._free = fun, args, x, free

    def __call__(self, values: Vector) -> Any:
        x = self._x.astype(values.dtype)
        x[self._free] = values
        return np.ravel(self._fun(x, *self._args))
