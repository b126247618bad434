"""One problem, written in the ways in which users hold theirs."""

from typing import NamedTuple

import numpy as np

from benchmarks.cutest import Problem
from benchmarks.timing import Array


class Form(NamedTuple):
    """The user's variable is `x_unit` x + `x_origin`, and their value `f_unit` f + `f_origin`."""

    x_unit: float = 1.0
    x_origin: float = 0.0
    f_unit: float = 1.0
    f_origin: float = 0.0
    precision: type[np.floating] = np.float64  # to which the model rounds x, f and g

    def original(self, z: Array) -> Array:
        """The point of the original problem that the model sees."""
        return np.asarray((z.astype(self.precision) - self.x_origin) / self.x_unit, float)

    def of(self, problem: Problem) -> Problem:
        def fun(z: Array) -> tuple[float, Array]:
            f, g = problem.fun(self.original(z))
            f, g = self.f_unit * f + self.f_origin, self.f_unit / self.x_unit * g
            return float(self.precision(f)), g.astype(self.precision).astype(float)

        return Problem(fun, *(self.x_unit * v + self.x_origin for v in problem[1:]))


FORMS = {
    "plain": Form(),
    "x + 1e6": Form(x_origin=1e6),
    "x × 1e6": Form(x_unit=1e6),
    "x × 1e-6": Form(x_unit=1e-6),
    "f + 1e6": Form(f_origin=1e6),
    "f × 1e9": Form(f_unit=1e9),
    "f × 1e-9": Form(f_unit=1e-9),
    "float32": Form(precision=np.float32),
}
