"""Cuts that lie above f: noise, or else a violation of convexity."""

import numpy as np

from modulopt._arrays import SINGLE_PRECISION, Vector
from modulopt.bundle.events import ConvexityViolated
from modulopt.bundle.state import BundleState
from modulopt.bundle.termination.ending import Settings
from modulopt.running.method import Progress
from modulopt.running.reporter import Reporter


class Convexity:
    def __init__(
        self, progress: Progress, state: BundleState, settings: Settings, reporter: Reporter
    ) -> None:
        self._progress, self._state = progress, state
        self._settings, self._reporter = settings, reporter

    def check_cuts(self, errors: Vector, slopes: Vector, f: float) -> bool:
        """Whether these cuts lie below f, but for noise in f and single precision in g.

        Unless declared noise explains a negative error, its sign is turned, in place.
        """
        if errors.min() >= 0:
            return True
        state, level = self._state, abs(f) + abs(self._progress.f)
        slack = self._settings.noise * level + SINGLE_PRECISION * abs(slopes)
        if excess := float(np.max(-errors, where=-errors > slack, initial=0)):
            state.violation = max(state.violation, excess)
            state.implied_noise = max(state.implied_noise, 2 * excess / (level or excess))
            self._reporter.post(ConvexityViolated, excess=excess)
        if excess or not self._settings.is_noisy:
            np.abs(errors, out=errors)
        return not excess
