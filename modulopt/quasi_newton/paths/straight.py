"""The path that a search follows from the iterate, and the straight one: t ↦ x + t d."""

import math
from typing import TypeAlias

from modulopt._arrays import Vector
from modulopt.geometry.reductions import Norm
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.matrix.corrections import Correction
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.matrix.slots import InTurn
from modulopt.quasi_newton.matrix.stepping import along, take_gradient, take_step
from modulopt.quasi_newton.merit.feasibility import Shortfall
from modulopt.quasi_newton.paths.correctors import AcceptedStep, Corrector
from modulopt.quasi_newton.state import State
from modulopt.running.method import Progress

# ‖y‖ and ‖g‖ in the metric, then ‖g‖ and ‖x‖ in the norm of the stopping test.
Norms: TypeAlias = tuple[float, float, float, float]


class Path:
    """Owns the vectors x, g and d, so that the iteration deals in scalars.

    A move is `accept`, then either `correction` and `pair`, or `skip`.
    """

    reach = math.inf  # the t at which the path ends
    trouble = ""  # why d may not be the direction that was wanted
    takes_any_direction = True  # and so has `follow`
    shortfall = Shortfall()  # of the iterate, beside nonlinear rows
    balanced = 0.0  # the norm of what they take up of g
    least_f = 0.0  # and the size that the guard gives f at least

    def __init__(
        self,
        progress: Progress,
        state: State,
        lbfgs: LBFGSMatrix,
        corrector: Corrector,
        slots: InTurn,
    ) -> None:
        self.progress = progress
        self.state = state
        self.lbfgs = lbfgs
        self.corrector = corrector
        self.slots = slots
        self.space = lbfgs.space

    def point(self, step: float) -> Vector:
        """The point at t = `step`, in a new array."""
        return along(self.progress.x, step, self.state.d)

    def local_slope(self, step: float, g: Vector) -> float:
        """This rank's term of the slope there."""
        return self.space.local_dot(g, self.state.d)

    def bends_before(self, step: float) -> bool:
        """Whether the path has left x + t d by then."""
        return False

    def vouches_for(self, line: Line, trial: Trial) -> bool:
        """Whether a trial will do, though the line search has rejected it."""
        return False

    def steepness(self, slope: float) -> float:
        """The most that the search's function can fall over a unit of length, given its `slope`."""
        return self.state.g_length

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """The part of `g` against which a step from `x` can go: what a stopping test takes."""
        return g

    def update_active_set(self) -> None:
        """Look around a new iterate. A move does this itself."""

    def projected_gradient_here(self) -> Vector:
        """`projected_gradient` at the iterate."""
        return self.progress.g

    def reduced_gradient(self) -> Vector:
        """The vector to which W will be applied at the iterate."""
        return self.progress.g

    def compute_direction(self) -> None:
        """d ← −W g."""
        self.lbfgs.direction(self.progress.g, self.state.s_dot_g, self.state.d)

    def follow(self, direction: Vector) -> None:
        """Take another d."""
        self.state.d[:] = direction

    def unbalanced_derivative(self) -> Vector:
        """The partial derivatives on which H⁰ acted for d: what no bound's multiplier takes up."""
        now = self.progress
        return self.space.derivative(self.projected_gradient(now.x, now.g))

    def is_held_by_bounds(self) -> bool:
        """Whether the projected gradient is only the rounding of a change of metric."""
        return False

    def local_descent(self) -> float:
        """This rank's term of ⟨g, d⟩."""
        return self.space.local_dot(self.progress.g, self.state.d)

    def norms(self, y: Vector | None, kind: Norm, of_x: bool) -> Norms:
        """Those of the iterate and of the change that led to it, in one collective call."""
        g = self.projected_gradient_here()
        wanted: list[tuple[Vector, Norm]] = [(g, "metric")]
        if kind != "metric":
            wanted.append((self.space.unscaled(g), kind))
        if of_x:
            wanted.append((self.progress.x, kind))
        norms = self.space.measure(wanted if y is None else [*wanted, (y, "metric")])
        y_norm = math.nan if y is None else norms.pop()
        x_norm = norms.pop() if of_x else math.nan
        return y_norm, norms[0], norms[-1], x_norm

    def trim(self, step: float) -> None:
        """Shorten a d whose length was guessed, if `step` would take it far off the path."""

    def accept(self, line: Line, trial: Trial, g: Vector) -> AcceptedStep:
        """With s = t d, the two slopes give ⟨y, s⟩ before the oldest pair is overwritten."""
        return AcceptedStep(line, trial, trial.step * (trial.slope - line.slope))

    def correction(self, accepted: AcceptedStep, g: Vector) -> Correction:
        """How to amend the pair."""
        return self.corrector.correction(accepted, g, self.overlaps)

    def overlaps(self, accepted: AcceptedStep, g: Vector) -> tuple[float, float]:
        """⟨s, ȳ⟩ and ⟨s̄, y⟩, with the newest stored pair."""
        last = self.lbfgs.newest
        before = self.state.s_dot_g.item(last)
        after = self.space.dot(self.lbfgs.steps[last], g)
        return -accepted.end.step * before, after - before  # as W ȳ = s̄

    def pair(
        self, accepted: AcceptedStep, g: Vector, fix: Correction
    ) -> tuple[Vector, Vector, bool]:
        """Complete the move. Return s and y, and whether y is the change in what is followed."""
        if fix.formed is not None:
            self.skip(accepted, g)
            return *fix.formed, False
        progress = self.progress
        lbfgs = self.lbfgs
        s, y = lbfgs.buffers(self.state.d)
        take_step(progress.x, accepted.end.step, self.state.d, s, fix, lbfgs)
        progress.f = accepted.end.value
        try:
            take_gradient(progress.g, g, y, fix, lbfgs)
        except BaseException:  # from a memory's fetch: x, f and g must still be one simulation's
            progress.g[:] = g
            raise
        return s, y, True

    def skip(self, accepted: AcceptedStep, g: Vector) -> None:
        """Complete the move, and form no pair."""
        self.progress.x[:] = self.point(accepted.end.step)
        self.progress.g[:] = g
        self.progress.f = accepted.end.value
