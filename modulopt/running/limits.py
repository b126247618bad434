"""The budget of a run: iterations, simulations and seconds."""

import time

from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.running.status import Status


class Limits:
    """The seconds count from when this is made.

    A lap is all that comes with one simulation: the solver's work, listeners and checkpoints too.
    """

    def __init__(
        self, iterations: int | None, simulations: int | None, seconds: float | None
    ) -> None:
        self._iterations, self._simulations, self._seconds = iterations, simulations, seconds
        self._began, self._longest_lap = time.monotonic(), 0.0
        self._lap_began: float | None = None

    def start_first_lap(self) -> None:
        if self._lap_began is None:
            self._lap_began = time.monotonic()

    def reached(self, progress: Progress, space: Space) -> tuple[Status, str] | None:
        """The limit that forbids another simulation, if any. It ends a lap."""
        if self._iterations is not None and progress.iterations >= self._iterations:
            return Status.MAX_ITERATIONS, f"max_iterations is {self._iterations}."
        if self._simulations is not None and progress.simulations >= self._simulations:
            return Status.MAX_SIMULATIONS, f"max_simulations is {self._simulations}."
        if self._seconds is None:
            return None
        now = time.monotonic()
        if self._lap_began is not None:
            self._longest_lap, self._lap_began = max(self._longest_lap, now - self._lap_began), now
        spent, lap = space.comm.reduce([], [now - self._began, self._longest_lap])
        if not lap or spent + lap <= self._seconds:  # a resumed run always makes one simulation
            return None
        return Status.MAX_SECONDS, (
            f"max_seconds is {self._seconds:g}, of which {spent:.3g} are spent, and a simulation "
            f"has taken up to {lap:.3g}."
        )
