"""When probes are made, and what comes of them. imperfect/probes.py has the probes themselves."""

import math

import numpy as np

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial
from modulopt.quasi_newton.imperfect import probes
from modulopt.quasi_newton.paths.straight import Path
from modulopt.quasi_newton.state import Probing
from modulopt.quasi_newton.termination.examiner import Examiner
from modulopt.quasi_newton.termination.measures import Measures


class Prober:
    """It alone writes `probing`. One that is not `enabled` never wants a probe."""

    def __init__(
        self,
        path: Path,
        probing: Probing,
        measures: Measures,
        examiner: Examiner,
        max_step: float | None,
        enabled: bool,
    ) -> None:
        self._path = path
        self._space = path.space
        self._progress = path.progress
        self._probing = probing
        self._measures = measures
        self._examiner = examiner
        self._longest = max_step or math.inf
        has_derivative = self._space.metric.has_cheap_derivative()
        self._enabled = enabled and examiner.is_guarded and has_derivative
        # A prior says itself where x may go, so no probe may lead the way under one.
        self._may_lead = path.takes_any_direction and not path.lbfgs.preconditioner.is_prior

    def vouches_for_start(self) -> bool:
        return self._probing.vouched == self._progress.iterations

    # The two occasions

    def is_wanted(self, after_failure: bool) -> bool:
        """Before x is accepted. Who asks for a rough answer is spared them."""
        now = self._progress
        is_new = self._probing.last_f - now.f > probes.REAL_GAIN * abs(now.f)
        is_rough = self._examiner.tolerance_factor > 1
        if not (self._enabled and self._may_lead and is_new) or is_rough:
            return False
        present = self._slopes()
        unseen = probes.UNSEEN_IN_NOISE if after_failure else probes.UNSEEN
        hidden = probes.hides_a_variable(self._space, present, self._largest(present), unseen)
        return hidden and not self._measures.guard().zero_residual

    def start_may_be_answer(self, line: Line, first: Trial, g: Vector) -> bool:
        """Whether the run's first trial, with its `g`, puts the minimum next to x0."""
        if not (self._enabled and first.slope > line.slope):
            return False
        secant_step = first.step * (line.slope / (line.slope - first.slope))
        descent = -line.slope * secant_step
        if descent / 2 > probes.REAL_GAIN * abs(line.value):
            return False
        guard = self._measures.guard([])
        guard = guard._replace(tolerance_factor=self._examiner.tolerance_factor)
        if not (guard.small_gradient and probes.is_short(descent, guard.sensitivity.upper)):
            return False
        self._measures.note_slopes(g)
        return self._examiner.guard_may_decide()

    def _free(self) -> Vector:
        now = self._progress
        derivative = self._space.derivative(now.g)
        return ~now.region.opposes(now.x, derivative)

    def _derivative(self) -> Vector:
        """In the free variables."""
        return np.asarray(self._space.derivative(self._progress.g) * self._free())

    def _slopes(self) -> Vector:
        return probes.slopes_by_groups(self._space, self._derivative())

    def _largest(self, present: Vector) -> Vector:
        earlier = self._measures.trail.largest_slopes
        return present if earlier is None else np.maximum(present, earlier)

    # A series

    def open(self, at_start: bool) -> None:
        now = self._progress
        most = probes.AT_THE_START if at_start else probes.BEFORE_ACCEPTING
        free = self._free()
        (unknowns,) = self._space.allreduce(int(free.sum()))
        self._probing.series = probes.Probes(
            left=min(most, int(unknowns)),
            at_start=at_start,
            sensitivity=self._measures.guard([]).sensitivity.upper,
            free=free,
            largest=self._largest(self._slopes()),
            residual=self._derivative(),
            point=now.x,
        )
        self._go_on()

    def take(self, g: Vector | None) -> Vector | None:
        """Take a probe's answer. Return a step that the run must now search along, if there is one.

        An objection at the start only leaves the run to go on as it would have.
        """
        series = self._probing.series
        assert series is not None
        step = None if g is None else series.take(self._space, self._progress, g)
        if g is not None and step is None:
            self._go_on()
            return None
        self._close(vouches=False)
        if step is None or series.at_start:
            return None
        self._path.lbfgs.flush()
        for s, y in series.pairs:
            self._path.lbfgs.learn(s, np.asarray(self._space.gradient(y), s.dtype))
        return step

    def _go_on(self) -> None:
        series = self._probing.series
        assert series is not None
        typical = self._measures.typical_values()
        if not series.aim(self._space, self._progress, typical, self._longest):
            self._close(vouches=series.at_start and bool(series.pairs))

    def _close(self, vouches: bool) -> None:
        probing = self._probing
        assert probing.series is not None
        if vouches:
            probing.vouched = self._progress.iterations
        if vouches or not probing.series.at_start:
            probing.last_f = self._progress.f
        probing.series = None
