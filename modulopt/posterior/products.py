"""Products with the Hessian at one point: the user's, or differences of gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space
from modulopt.running.simulator import SimulationFailed, Simulator, StopOptimization, answer_at

_RETREATS = 1.0, -1.0, 0.1, -0.1  # multiples of the step, for a simulator that fails


class Products:
    """`times` gives None once it can give no more, and `obstacle` then says why."""

    def __init__(
        self,
        fun: Simulator,
        hessian: Callable[[Any, Any], Any] | None,
        space: Space,
        x: Vector,
        box: Box,
        step: float,
        budget: int,
    ) -> None:
        self._fun = fun
        self._hessian = hessian
        self._space = space
        self._x = x
        self._box = box
        self._step = step
        self._budget = budget
        self.simulations = 0
        self.obstacle = ""
        if (derivative := self._call(self._gradient, x.copy())) is None:
            raise ValueError("the simulator fails at x, or its f or g is not finite there")
        self.derivative = derivative

    def times(self, v: Vector) -> Vector | None:
        if self._hessian is not None:
            if (product := self._call(self._own_product, v.copy())) is not None:
                return product
        else:
            for step in (self._step * retreat for retreat in _RETREATS):
                if (product := self._difference(step, v)) is not None:
                    return product
        self.obstacle = self.obstacle or "The simulator failed on both sides of x, or hessian did."
        return None

    def _difference(self, step: float, v: Vector) -> Vector | None:
        """Entries that a bound leaves no room for are taken backwards, in a second call."""
        x = self._x
        move = step * v
        forwards = self._room(move)
        backwards = self._room(-move)
        reversed_ = (forwards < 1) & (backwards > forwards)
        room = np.where(reversed_, backwards, forwards)
        (tightest,) = self._space.comm.reduce([], [-float(room.min(initial=1))])
        move *= -tightest
        there = self._call(self._gradient, self._box.project(x + move * ~reversed_))
        here: Vector | None = self.derivative
        if there is not None and self._space.any(bool(reversed_.any())):
            here = self._call(self._gradient, self._box.project(x - move * reversed_))
        if there is None or here is None:
            return None
        return np.asarray((there - here) / (step * -tightest))

    def _room(self, move: Vector) -> Vector:
        """The share of each entry of a move that stays in the box."""
        allowed = self._box.shorten(self._x, move)
        return np.divide(allowed, move, out=np.ones_like(move), where=move != 0)

    def _gradient(self, x: Vector) -> Any:
        return answer_at(self._fun, self._space, x)[1]

    def _own_product(self, v: Vector) -> Any:
        assert self._hessian is not None
        layout = self._space.layout
        product = self._hessian(layout.point(self._x.copy()), layout.vector(v, 0.0))
        return self._space.read_gradient(product, "what hessian returned")

    def _call(self, function: Callable[[Vector], Vector], v: Vector) -> Vector | None:
        """Partial derivatives, in a new array; or None on all ranks."""
        if not self.obstacle and self.simulations == self._budget:
            self.obstacle = "Raise max_simulations."
        if self.obstacle:
            return None
        self.simulations += 1
        failed = stopped = False
        try:
            g = function(v)
            failed = not self._space.finite_here(g)
        except SimulationFailed:
            failed = True
        except StopOptimization:
            stopped = True
        failures, stops = self._space.allreduce(failed, stopped)
        if stops:
            self.obstacle = "The simulator asked to stop."
        return None if failures or stops else np.array(self._space.derivative(g), float)
