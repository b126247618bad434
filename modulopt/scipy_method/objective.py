"""SciPy's ``fun`` and ``jac`` as one simulator, which counts its calls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from modulopt._arrays import Vector, real_array
from modulopt._extras import require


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

    def _estimate(self, x: Vector, f: Any) -> Vector:
        options = dict(self._differences)
        lower, upper = (np.broadcast_to(side, x.shape) for side in options.pop("bounds"))
        free, g = lower < upper, np.zeros_like(x)  # there is no room for a step in the others
        if np.ndim(options.get("abs_step", 0.0)):
            options["abs_step"] = np.asarray(options["abs_step"])[free]
        self.values += self.cost(int(free.sum())) - 1
        if free.any():
            differentiate = require("scipy.optimize._numdiff", "scipy").approx_derivative
            part = _OfFree(self._fun, self._args, x, free)
            box = lower[free], upper[free]
            g[free] = differentiate(part, x[free], self.jac, f0=np.ravel(f), bounds=box, **options)
        return g


class _OfFree:
    """f as a function of some of its variables. A class, so that ``workers`` can pickle it."""

    def __init__(self, fun: Callable[..., Any], args: Any, x: Vector, free: Vector) -> None:
        self._fun, self._args, self._x, self._free = fun, args, x, free

    def __call__(self, values: Vector) -> Any:
        x = self._x.astype(values.dtype)
        x[self._free] = values
        return np.ravel(self._fun(x, *self._args))
