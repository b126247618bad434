"""A listener that saves the run."""

import time
from pathlib import Path

from attrs import field, frozen

from modulopt import _arguments
from modulopt.running.listener import Listener, SavePoint


@frozen
class Checkpoint(Listener):
    """Saves the run at intervals, and when it ends. Under MPI every rank must have it.

    With neither interval it saves after every simulation.

    Parameters
    ----------
    path : str or path
        Where to save, each time over the last. A relative path counts from the working directory
        at the start of the run. Its folder is made if need be.
    simulations : int, optional
        Save whenever the number of simulations is a multiple of this.
    seconds : float, optional
        Save after a simulation if this long has passed since the last save.

    Examples
    --------
    >>> solver = mo.M1QN3(max_simulations=10, listeners=[mo.Checkpoint("run.save")])
    >>> _ = solver.minimize(rosenbrock, [-1.2, 1])
    >>> mo.M1QN3().resume("run.save").minimize(rosenbrock).success
    True
    """

    path: Path = field(converter=Path)
    simulations: int | None = _arguments.count(None, 1)
    seconds: float | None = _arguments.real(None, 0)

    events = (SavePoint,)

    def __call__(self, point: SavePoint) -> None:
        period = self.simulations or (None if self.seconds else 1)
        due = point.done or (period is not None and point.simulations % period == 0)
        if not due and self.seconds is not None:
            last = point.saved_at.get(self.path, point.began)
            due = point.agree(time.monotonic() - last >= self.seconds)  # the ranks' clocks differ
        if due:
            point.save(point.folder / self.path)
            point.saved_at[self.path] = time.monotonic()
