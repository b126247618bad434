"""MODULOPT's ``indic`` protocol, spoken on top of a run."""

import math
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic._subroutines import Subroutine, Zones
from modulopt.parallel.communicator import Communicator
from modulopt.running.events import Iterated
from modulopt.running.listener import Listener
from modulopt.running.run import Run

VISIT, COMPUTE = 1, 4


class Visits(Listener):
    """Holds the iterate for an ``indic = 1`` call, every `period` iterations from the first."""

    def __init__(self, period: int, x: Vector, f: float, g: Vector) -> None:
        self.events = (Iterated,) if period > 0 else ()
        self.due = (x.copy(), f, g.copy()) if period > 0 else None
        self._period = period

    def __call__(self, event: Iterated) -> None:
        if event.iteration % self._period == 0:
            self.due = event.x, event.f, event.g


class Dialogue:
    """Turns a run's questions into values of ``indic``, and the answers back."""

    def __init__(self, run: Run, visits: Visits, comm: Communicator | None = None) -> None:
        self.run = run
        self._visits = visits
        self._comm = comm or Communicator()
        self._asked = COMPUTE

    def request(self, x: Vector, f: float, g: Vector) -> tuple[int, float]:
        """Fill x, and for a visit g too. Return indic and f."""
        if self._visits.due is None:
            x[:], self._asked = self.run.ask(), COMPUTE
        else:
            (x[:], f, g[:]), self._asked, self._visits.due = self._visits.due, VISIT, None
        return self._asked, f

    def reply(self, indic: int, f: float, g: Vector) -> None:
        """Take the answer to the last request."""
        if self._comm.size > 1:
            indic = self._agreed(indic, f, g)
        if indic == 0:
            self.run.stop()
        elif self._asked == COMPUTE and indic < 0:
            self.run.fail()
        elif self._asked == COMPUTE:
            self.run.tell(f, g)

    def _agreed(self, indic: int, f: float, g: Vector) -> int:
        """A rank that has failed would not join the others in prosca, so they must know first."""
        is_lost = (
            indic != 0
            and self._asked == COMPUTE
            and not (indic > 0 and math.isfinite(f) and np.isfinite(g).all())
        )
        stops, failures = self._comm.reduce([indic == 0, is_lost], [])
        return 0 if stops else -1 if failures else COMPUTE

    def converse(
        self, simul: Subroutine, x: Vector, f: float, g: Vector, zones: Zones
    ) -> tuple[float, int]:
        """Direct communication, to the end. Return the last f, and the last negative indic."""
        failure = -1
        while not self.run.done:
            asked, f = self.request(x, f, g)
            answer: Any = simul(asked, x.size, x, f, g, *zones)
            if answer is None and asked == VISIT:
                continue
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise TypeError(f"simul must return the pair (indic, f), not {answer!r:.60}")
            indic, f = answer
            failure = indic if indic < 0 else failure
            self.reply(indic, f, g)
        return f, failure
