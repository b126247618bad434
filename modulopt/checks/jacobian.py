"""The rows of nonlinear constraints, read at the points of a Taylor test of g."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.linear import listed
from modulopt.constraints.nonlinear import Linearisation, nonlinear_among, read_answer
from modulopt.geometry.space import Space
from modulopt.running.simulator import SimulationFailed, Simulator, evaluate, has_failed


class Reading(NamedTuple):
    """One constraint, over one step from x."""

    changes: Vector  # of its values
    first: Vector  # the changes that its Jacobian at x claims
    last: Vector  # and that at the step's end


class Recorder:
    """A simulator that also calls the constraints. Its first call is at x."""

    def __init__(self, fun: Simulator, constraints: Any, space: Space, x: Vector) -> None:
        self._fun = fun
        self._space = space
        self._x = x
        self._functions = {k: each.c for k, each in nonlinear_among(listed(constraints)).items()}
        self.at_x: dict[int, Linearisation] = {}
        self._last: dict[int, Reading] = {}

    def __call__(self, point: Any) -> Sequence[Any]:
        if not self._functions:
            return self._fun(point)
        x = self._space.flatten(point, "x").copy()
        f, g, *_ = evaluate(self._fun, point)
        if not has_failed(f):
            g = copy.deepcopy(g)  # a constraint's function may use the simulator's arrays again
            answers = {place: self._call(place, x) for place in self._functions}
            for place, answer in answers.items():
                self._note(place, x - self._x, answer)
        return f, g

    def _call(self, place: int, x: Vector) -> Linearisation:
        name = f"constraints[{place}]"
        if (c := self._functions[place]) is None:
            raise ValueError(f"{name} has no function to check")
        layout = self._space.layout
        if (answer := read_answer(c(layout.point(x.copy())), name, layout)) is None:
            raise SimulationFailed
        return Linearisation(answer.values, answer.jacobian.copy(), answer.counts)

    def _note(self, place: int, step: Vector, answer: Linearisation) -> None:
        """The sums over the ranks wait, since another rank may have failed here."""
        start = self.at_x.setdefault(place, answer)
        if start is not answer:
            changes = answer.values - start.values
            first = start.jacobian @ step
            self._last[place] = Reading(changes, first, answer.jacobian @ step)

    def last(self) -> Iterator[tuple[tuple[int, int], float, float, float]]:
        """After a simulation that has succeeded on all ranks: each row's place, and its reading."""
        for place, reading in self._last.items():
            changes = reading.changes * (self._space.comm.rank == 0)
            whole = self._space.comm.allreduce(np.array([changes, reading.first, reading.last]))
            for row, (change, first, last) in enumerate(whole.T.tolist()):
                yield (place, row), change, first, last
