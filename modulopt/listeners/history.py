"""A record of the scalars of a run."""

import csv
import math
import os
import time
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.running.events import Finished, Iterated, Started, StepTried
from modulopt.running.extras import scalars
from modulopt.running.listener import Listener
from modulopt.running.status import Status


class Row(NamedTuple):
    """The start of a run, or one iteration."""

    run: int
    iteration: int
    simulations: int
    f: float
    gradient_norm: float
    criterion: float
    step: float
    seconds: float


class History(Listener):
    """Records the scalars of each iteration and each line-search trial. It keeps no vector.

    Runs that follow one another are appended and numbered. Runs at the same time, in threads,
    each need their own history.

    Attributes
    ----------
    rows : list of named tuples
        One for the start and one for each iteration, with the fields that `columns` lists.
    extras : list of dict
        For each row, the real numbers in the simulator's extra, by name.
    trials : list of StepTried
        Every trial of every line search.
    status : Status or None
        How the last run ended.

    Examples
    --------
    >>> history = mo.History()
    >>> result = mo.M1QN3(listeners=[history]).minimize(rosenbrock, [-1.2, 1])
    >>> len(history.rows) == result.iterations + 1, history.rows[-1].f == result.f
    (True, True)
    """

    events = (Started, StepTried, Iterated, Finished)

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.extras: list[dict[str, float]] = []
        self.trials: list[StepTried] = []
        self.status: Status | None = None
        self._run, self._began = -1, 0.0
        self._violations: dict[int, float] = {}  # by the index of their row

    def __call__(self, event: Started | StepTried | Iterated | Finished) -> None:
        if isinstance(event, StepTried):
            self.trials.append(event)
        elif isinstance(event, Finished):
            self.status = event.result.status
        else:
            if isinstance(event, Started):
                self._run, self._began, self.status = self._run + 1, time.perf_counter(), None
            if event.violation is not None:
                self._violations[len(self.rows)] = event.violation
            self.extras.append(scalars(event.extra))
            self.rows.append(
                Row(
                    self._run,
                    event.iteration,
                    event.simulations,
                    event.f,
                    event.gradient_norm,
                    event.criterion,
                    event.step if isinstance(event, Iterated) else math.nan,
                    time.perf_counter() - self._began,
                )
            )

    def columns(self) -> dict[str, Vector]:
        """The rows as arrays by name, which ``pandas.DataFrame`` accepts.

        The names are run, iteration, simulations, f, gradient_norm, criterion, step and seconds.
        With nonlinear constraints there is also violation.
        Those of the extras follow, with NaN in a row that lacks one.
        """
        own = {name: np.array([getattr(row, name) for row in self.rows]) for name in Row._fields}
        if self._violations:
            own["violation"] = np.array(
                [self._violations.get(k, 0.0) for k in range(len(self.rows))]
            )
        for name in {name: None for extra in self.extras for name in extra}:
            values = np.array([extra.get(name, math.nan) for extra in self.extras])
            own[f"extra.{name}" if name in own else name] = values
        return own

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows, in full precision, under a line of their names."""
        columns = self.columns()
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([list(columns), *rows])
