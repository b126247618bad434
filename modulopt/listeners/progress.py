"""A progress bar."""

import math
from typing import Any

from modulopt._arguments import Adaptive
from modulopt._extras import require
from modulopt.running.events import Finished, Iterated, Started
from modulopt.running.listener import Listener

# N1CV2's relative criterion where the gap is |f|. A larger one says only that f has yet to vary.
_WHOLE_OF_F = 10.0


class ProgressBar(Listener):
    """Shows how far a run has come towards its tolerance, in a terminal or a notebook.

    The bar is the share of the orders of magnitude, from the first criterion down to the
    tolerance, that the run has gained. With a tolerance of 0 it is the share of the budget spent.
    Runs at the same time each need their own bar. Under MPI only rank 0 draws.

    Parameters
    ----------
    **options
        For ``tqdm.auto.tqdm``, such as ``file``, ``desc`` or ``leave``.

    Examples
    --------
    >>> mo.M1QN3(listeners=[mo.ProgressBar()]).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    events = (Started, Iterated, Finished)
    every_rank = False

    def __init__(self, **options: Any) -> None:
        self._tqdm, self._options = require("tqdm.auto", "progress").tqdm, options
        self._bar: Any = None

    def __call__(self, event: Started | Iterated | Finished) -> None:
        if isinstance(event, Finished):
            result = event.result
            self._show(1.0 if result.success else 0.0, event, result.f, result.status.name)
            self._bar.close()
            return
        if isinstance(event, Started):
            self._open(event)
        self._show(self._share(event), event, event.f, f"criterion {event.criterion:.1e}")

    def _open(self, event: Started) -> None:
        if self._bar is not None:  # left open by a run that was abandoned
            self._bar.close()
        self._solver, self._first = event.solver, event.criterion
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        defaults = {"desc": type(event.solver).__name__, "bar_format": layout, "miniters": 0}
        self._bar = self._tqdm(**defaults | self._options | {"total": 100})

    def _share(self, event: Started | Iterated) -> float:
        solver = self._solver
        if not solver.tolerance:
            return max(
                event.simulations / (solver.max_simulations or math.inf),
                event.iteration / (solver.max_iterations or math.inf),
            )
        if not solver.tolerance < self._first < math.inf:  # as when x0 is yet to be evaluated
            self._first = event.criterion
            return 0.0
        if isinstance(solver.tolerance, Adaptive):
            self._first = min(self._first, _WHOLE_OF_F)
        reached = min(max(event.criterion, solver.tolerance), self._first)
        return math.log(self._first / reached) / math.log(self._first / solver.tolerance)

    def _show(self, share: float, event: Started | Iterated | Finished, f: float, end: str) -> None:
        self._bar.set_postfix_str(f"{event.simulations} simulations, f = {f:.6g}, {end}", False)
        # Only success fills the bar, and it never moves back.
        percent = 100 if isinstance(event, Finished) and share == 1 else min(100 * share, 99)
        self._bar.update(int(percent) - self._bar.n if percent > self._bar.n else 0)
