"""The path that a search follows from the iterate, and the straight one: t ↦ x + t d."""

import math
from typing import TypeAlias

from attrs import define

from modulopt._arrays import Vector
from modulopt.geometry.space import Norm
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.corrections import Correction, stiffened
from modulopt.quasi_newton.recursion import Recursion
from modulopt.quasi_newton.state import State
from modulopt.quasi_newton.stepping import along, take_gradient, take_step
from modulopt.running.method import Progress

# ‖y‖ and ‖g‖ in the metric, then ‖g‖ and ‖x‖ in the norm of the stopping test.
Norms: TypeAlias = tuple[float, float, float, float]


@define
class Chord:
    """The straight way to an accepted trial, as a line and its end, with ⟨y, s⟩ along it."""

    line: Line
    end: Trial
    curvature: float


class Path:
    """Owns the vectors x, g and d, so that the iteration deals in scalars.

    A move is `chord`, then either `correction` and `pair`, or `skip`.
    """

    reach = math.inf  # the t at which the path ends
    trouble = ""  # why d may not be the direction that was wanted

    def __init__(
        self, progress: Progress, state: State, recursion: Recursion, correcting: bool
    ) -> None:
        self.progress, self.state, self.recursion = progress, state, recursion
        self.space, self.correcting = recursion.space, correcting

    def point(self, step: float) -> Vector:
        """The point at t = `step`, in a new array."""
        return along(self.progress.x, step, self.state.d)

    def slope_share(self, step: float, g: Vector) -> float:
        """This rank's term of the slope there."""
        return self.space.share(g, self.state.d)

    def bends_before(self, step: float) -> bool:
        """Whether the path has left x + t d by then."""
        return False

    def downhill(self, x: Vector, g: Vector) -> Vector:
        """The part of `g` against which a step from `x` can go: what a stopping test takes."""
        return g

    def arrive(self) -> None:
        """Look around a new iterate. A move does this itself."""

    def downhill_here(self) -> Vector:
        """`downhill` at the iterate."""
        return self.progress.g

    def followed(self) -> Vector:
        """The vector to which W will be applied at the iterate."""
        return self.progress.g

    def aim(self) -> None:
        """d ← −W g."""
        self.recursion.direction(self.progress.g, self.state.projection, self.state.d)

    def descent_share(self) -> float:
        """This rank's term of ⟨g, d⟩."""
        return self.space.share(self.progress.g, self.state.d)

    def norms(self, y: Vector | None, kind: Norm, of_x: bool) -> Norms:
        """Those of the iterate and of the change that led to it, in one collective call."""
        g = self.downhill_here()
        wanted: list[tuple[Vector, Norm]] = [(g, "metric")]
        if kind != "metric":
            wanted.append((self.space.as_told(g), kind))
        if of_x:
            wanted.append((self.progress.x, kind))
        norms = self.space.measure(wanted if y is None else [*wanted, (y, "metric")])
        y_norm = math.nan if y is None else norms.pop()
        x_norm = norms.pop() if of_x else math.nan
        return y_norm, norms[0], norms[-1], x_norm

    def trim(self, step: float) -> None:
        """Shorten a d whose length was guessed, if `step` would take it far off the path."""

    def chord(self, line: Line, trial: Trial, g: Vector) -> Chord:
        """With s = t d, the two slopes give ⟨y, s⟩ before the oldest pair is overwritten."""
        return Chord(line, trial, trial.step * (trial.slope - line.slope))

    def correction(self, chord: Chord, g: Vector) -> Correction:
        """How to amend the pair."""
        if not self.correcting:
            return Correction(chord.curvature)
        fix, recursion = stiffened(chord.line, chord.end), self.recursion
        if not (recursion.count and fix.looks_quadratic):
            return fix
        return fix.conjugated(*self.overlaps(chord, g), recursion.newest_curvature())

    def overlaps(self, chord: Chord, g: Vector) -> tuple[float, float]:
        """⟨s, ȳ⟩ and ⟨s̄, y⟩, with the newest stored pair."""
        last = self.recursion.newest
        before = self.state.projection.item(last)
        after = self.space.dot(self.recursion.steps[last], g)
        return -chord.end.step * before, after - before  # as W ȳ = s̄

    def pair(self, chord: Chord, g: Vector, fix: Correction) -> tuple[Vector, Vector, bool]:
        """Complete the move. Return s and y, and whether y is the change in what is followed."""
        progress, recursion = self.progress, self.recursion
        s, y = recursion.buffers(self.state.d)
        take_step(progress.x, chord.end.step, self.state.d, s, fix, recursion)
        progress.f = chord.end.value
        try:
            take_gradient(progress.g, g, y, fix, recursion)
        except BaseException:  # from a memory's fetch: x, f and g must still be one simulation's
            progress.g[:] = g
            raise
        return s, y, True

    def skip(self, chord: Chord, g: Vector) -> None:
        """Complete the move, and form no pair."""
        self.progress.x[:], self.progress.g[:] = self.point(chord.end.step), g
        self.progress.f = chord.end.value
