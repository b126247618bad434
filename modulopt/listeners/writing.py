"""The stock listeners that write: to a logger, and to a table."""

import logging
import sys
from typing import TextIO

from attrs import field, frozen

from modulopt import _arguments
from modulopt.running.events import Caution, Event, Finished, Iterated, Started
from modulopt.running.listener import Listener


@frozen
class IterationTable(Listener):
    """Prints one line for each iteration, and the outcome. Under MPI only rank 0 prints.

    Parameters
    ----------
    stream : text file, optional
        By default, standard output.
    every : int
        Print only the iterations that are multiples of this.

    Examples
    --------
    >>> solver = mo.M1QN3(expected_decrease=9, listeners=[mo.IterationTable()])
    >>> _ = solver.minimize(lambda x: (x @ x, 2 * x), [3.0])
     iter  simul                f       |g| criterion      step
        0      1   9.00000000e+00  6.00e+00  1.00e+00
        1      2   0.00000000e+00  0.00e+00  0.00e+00  1.00e+00
    CONVERGED after 1 iterations and 2 simulations, with f = 0.
    The run has converged. |g| / |g(x0)| is 0, within 1e-06.
    """

    stream: TextIO | None = None
    every: int = _arguments.count(1, 1)

    events = (Started, Iterated, Finished)
    every_rank = False

    def __call__(self, event: Started | Iterated | Finished) -> None:
        if isinstance(event, Started):
            heading = f"{'iter':>5}{'simul':>7}{'f':>17}{'|g|':>10}{'criterion':>10}"
            violation = "" if event.violation is None else f"{'violation':>10}"
            text = f"{heading}{violation}{'step':>10}\n{_row(event)}"
        elif isinstance(event, Finished):
            text = f"{summary(event)}\n{event.result.message}"
        elif event.iteration % self.every == 0:
            text = f"{_row(event)}{event.step:10.2e}"
        else:
            return
        print(text, file=self.stream or sys.stdout, flush=True)


def _row(event: Started | Iterated) -> str:
    violation = "" if event.violation is None else f"{event.violation:10.2e}"
    return (
        f"{event.iteration:5d}{event.simulations:7d}{event.f:17.8e}"
        f"{event.gradient_norm:10.2e}{event.criterion:10.2e}{violation}"
    )


def summary(event: Finished) -> str:
    """The outcome in one line."""
    return (
        f"{event.result.status.name} after {event.iteration} iterations and "
        f"{event.simulations} simulations, with f = {event.result.f:.10g}."
    )


@frozen
class LoggingListener(Listener):
    """Sends events to the `logging` module. Under MPI only rank 0 logs.

    The start, each iteration and a successful end go at INFO, any other end and a violation of
    convexity at WARNING, and the rest at DEBUG, if that level is enabled when the run starts. Each
    record has the event as its ``event`` attribute.

    Parameters
    ----------
    logger : logging.Logger, optional
        By default, the one named "modulopt".

    Examples
    --------
    >>> import logging
    >>> solver = mo.M1QN3(listeners=[mo.LoggingListener(logging.getLogger("assimilation"))])
    """

    logger: logging.Logger = field(factory=lambda: logging.getLogger("modulopt"))

    every_rank = False

    @property
    def events(self) -> tuple[type[Event], ...]:  # type: ignore[override]
        if self.logger.isEnabledFor(logging.DEBUG):
            return (Event,)
        if self.logger.isEnabledFor(logging.INFO):
            return (Started, Iterated, Caution, Finished)
        return (Caution, Finished)

    def __call__(self, event: Event) -> None:
        level = logging.INFO
        if isinstance(event, Started):
            text = f"{type(event.solver).__name__} on {event.size} unknowns, f = {event.f:.10g}"
        elif isinstance(event, Iterated):
            text = (
                f"iteration {event.iteration}, simulation {event.simulations}: "
                f"f = {event.f:.10g}, criterion = {event.criterion:.3g}"
            )
            if event.violation is not None:
                text += f", violation = {event.violation:.3g}"
        elif isinstance(event, Finished):
            level = logging.INFO if event.result.success else logging.WARNING
            text = f"{summary(event)} {event.result.message}"
        elif isinstance(event, Caution):
            level, text = logging.WARNING, str(event)
        else:
            level, text = logging.DEBUG, repr(event)
        self.logger.log(level, "%s", text, extra={"event": event})
