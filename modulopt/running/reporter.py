"""Builds a run's events, and holds them until the run is in a state fit to be seen."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from modulopt._arrays import Vector, snapshot
from modulopt.geometry.space import Space
from modulopt.layouts.trees import arrays_in
from modulopt.running.events import Event, Finished, Simulated, Started
from modulopt.running.listener import Callback, Listener, SavePoint, events_of, on
from modulopt.running.method import Method, Progress
from modulopt.running.simulator import StopOptimization
from modulopt.running.status import Status


def _family(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [kind, *(member for child in children for member in _family(child))]


class Reporter:
    """An event that is not in `heard` is never built. `solver` is only handed to listeners."""

    def __init__(
        self, listeners: Iterable[Callback], solver: object, space: Space, progress: Progress
    ) -> None:
        self._solver, self._space, self._progress = solver, space, progress
        self._queue: list[Event | SavePoint] = []
        self._offered, self._began = progress.simulations, time.monotonic()
        self._saved_at: dict[Any, float] = {}
        self.heard: dict[type, list[Callback]] = {}
        for listener in listeners:
            if not isinstance(listener, Listener):
                listener = on(Event, listener)
            if listener.every_rank or space.comm.rank == 0:
                for kind in {member for root in events_of(listener) for member in _family(root)}:
                    self.heard.setdefault(kind, []).append(listener)
        self._folder = Path()
        if SavePoint in self.heard:
            with suppress(OSError):  # it may have been removed, and an absolute path needs none
                self._folder = Path.cwd()
        # Ranks may have different listeners, and must still make the same collective calls.
        self.active = space.any(bool(self.heard))

    def readonly_copy(self, v: Vector) -> Any:
        """A vector as listeners get it."""
        return self._space.layout.vector(snapshot(v))

    def _point(self, x: Vector) -> Any:
        return self._space.layout.point(snapshot(x))

    def _gradient(self, g: Vector) -> Any:
        return self._space.shown_gradient(snapshot(g))

    def post(self, kind: type[Event], **fields: Any) -> None:
        """Queue an event, if anyone hears it."""
        if kind in self.heard:
            iteration, simulations = self._progress.iterations, self._progress.simulations
            self._queue.append(kind(iteration=iteration, simulations=simulations, **fields))

    def _measures(self) -> dict[str, Any]:
        now = self._progress
        norms = {"gradient_norm": now.gradient_norm, "criterion": now.criterion}
        violation = None if now.nonlinear is None else now.violation
        return {"f": now.f, "extra": now.extras.get(now.source), "violation": violation, **norms}

    def started(self, method: Method) -> None:
        if self.active:
            size, own = round(self._space.allreduce(self._space.size)[0]), method.start_details()
            early, self._queue = self._queue, []  # what the answer at x0 has caused comes after
            self.post(Started, solver=self._solver, size=size, **self._measures(), **own)
            self._queue += early

    def simulated(self, x: Vector, f: float, g: Vector | None) -> None:
        answer = {"f": None, "g": None} if g is None else {"f": f, "g": self._gradient(g)}
        extra = self._progress.extras.get(self._progress.simulations)
        self.post(Simulated, x=self._point(x), extra=extra, **answer)

    def iterated(self, kind: type[Event], **fields: Any) -> None:
        if kind in self.heard:
            x, g = self._point(self._progress.x), self._gradient(self._progress.g)
            self.post(kind, x=x, g=g, **self._measures(), **fields)

    def finished(self, method: Method, status: Status) -> None:
        if Finished in self.heard:
            result = method.result(status)
            for value in attrs.astuple(attrs.evolve(result, extra=None), recurse=False):
                for array in arrays_in(value):
                    array.flags.writeable = False
            self.post(Finished, result=result)

    def offer_save(self, save: Callable[[Any], None]) -> None:
        """Queue an offer after each new simulation, and at the end."""
        simulations, done = self._progress.simulations, self._progress.status is not None
        if SavePoint in self.heard and (done or simulations > self._offered):
            self._offered = simulations
            self._queue.append(
                SavePoint(
                    simulations=simulations,
                    done=done,
                    save=save,
                    agree=self._space.any,
                    began=self._began,
                    saved_at=self._saved_at,
                    folder=self._folder,
                )
            )

    def deliver(self) -> tuple[bool, Exception | None]:
        """Empty the queue. Return whether a listener asked to stop, and the first one's error."""
        stop, error = False, None
        while self._queue:
            event = self._queue.pop(0)
            for listener in self.heard[type(event)]:
                try:
                    listener(event)
                except StopOptimization:
                    stop = True
                except Exception as raised:
                    error = error or raised
        return stop, error
