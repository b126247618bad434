"""Tells listeners the weights of the simulations, and which of those no longer matter."""

import numpy as np

from modulopt._arrays import Vector, snapshot
from modulopt.bundle.events import CutsWeighed
from modulopt.bundle.models.base import Model
from modulopt.running.method import Progress
from modulopt.running.reporter import Reporter


class WeightsReporter:
    """Simulations are counted as in the weights, so a warm start's come first."""

    def __init__(
        self, progress: Progress, inherited: int, model: Model, reporter: Reporter
    ) -> None:
        self._progress = progress
        self._inherited = inherited
        self._model = model
        self._reporter = reporter
        self._is_heard = CutsWeighed in reporter.heard
        self._reported = 0
        self._held: Vector = np.zeros(0, np.intp)
        if self._is_heard and progress.evaluated:  # a resumed run
            self._look()

    def _look(self) -> None:
        """The centre is always held, since a restart may bring its cut back."""
        self._reported = self._inherited + self._progress.simulations
        centre = self._inherited + self._progress.source - 1
        self._held = np.union1d(self._model.held_simulations(self._reported), [centre])

    def report(self) -> None:
        """Once for each simulation."""
        simulations = self._inherited + self._progress.simulations
        if not self._is_heard or simulations == self._reported:
            return
        before = np.append(self._held, np.arange(self._reported, simulations))
        self._look()
        self._reporter.post(
            CutsWeighed,
            held=snapshot(self._held),
            weights=snapshot(self._model.simulation_weights(simulations)[..., self._held]),
            dropped=snapshot(np.setdiff1d(before, self._held)),
        )
