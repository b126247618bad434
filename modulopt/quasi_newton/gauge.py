"""The norms of an iterate, and the stopping test on them."""

import math

from modulopt._arrays import Vector
from modulopt.geometry.space import Norm
from modulopt.quasi_newton.paths import Path


class Gauge:
    """Compares ‖g‖ with ‖g(x0)‖ or, if `over_x`, with max(1, ‖x‖)."""

    def __init__(self, tolerance: float, norm: Norm, over_x: bool, path: Path) -> None:
        self._tolerance, self._norm, self._over_x, self._path = tolerance, norm, over_x, path

    def begin(self) -> None:
        """Measure x0."""
        path = self._path
        path.state.initial_norm = path.space.norm(path.downhill_here(), self._norm)
        self.measure()

    def measure(self, *others: Vector) -> list[float]:
        """Measure the iterate; in the same collective call, the lengths of `others`."""
        progress, state, kind = self._path.progress, self._path.state, self._norm
        g = self._path.downhill_here()
        wanted: list[tuple[Vector, Norm]] = [(v, "metric") for v in (*others, g)]
        if kind != "metric":
            wanted.append((g, kind))
        if self._over_x:
            wanted.append((progress.x, kind))
        norms = self._path.space.measure(wanted)
        x_norm = norms.pop() if self._over_x else math.nan
        state.g_length, progress.gradient_norm = norms[len(others)], norms[-1]
        progress.criterion = self._criterion(progress.gradient_norm, x_norm)
        return norms[: len(others)]

    def criterion_at(self, x: Vector, g: Vector) -> float:
        """The criterion at a point that is not the iterate."""
        path, kind = self._path, self._norm
        return self._criterion(*path.space.measure([(path.downhill(x, g), kind), (x, kind)]))

    def _criterion(self, g_norm: float, x_norm: float) -> float:
        unit = max(1.0, x_norm) if self._over_x else self._path.state.initial_norm
        return g_norm / unit if g_norm else 0.0

    def is_met(self) -> bool:
        progress = self._path.progress
        return progress.criterion < self._tolerance or progress.gradient_norm == 0
