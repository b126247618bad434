"""The next trial and its certificate: the subproblem, and the choice of its τ."""

import math

from modulopt._arrays import Vector
from modulopt.bundle.ending import Ending
from modulopt.bundle.model import Model
from modulopt.bundle.pool import Bearings
from modulopt.bundle.state import BundleState, Candidate
from modulopt.geometry.typical import first_step_length
from modulopt.running.method import Progress


class Aim:
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        ending: Ending,
        expected_decrease: float | None,
    ) -> None:
        self._progress, self._state, self._model, self._ending = progress, state, model, ending
        self._space, self._expected_decrease = model.space, expected_decrease

    def guess_tau(self) -> None:
        """At x0."""
        progress, state, space = self._progress, self._state, self._space
        g = self._model.downhill(progress.x, progress.g)
        state.steepest = space.norm(g)
        unit = self._model.cuts.unit = state.steepest or 1.0
        d = self._model.metric.apply(space, g / unit)
        d_norm, x_norm, slope = space.measure([(d, "metric"), (progress.x, "metric")], [(g, d)])
        if not slope > 0:
            state.tau = 1.0
        elif self._expected_decrease is not None:
            state.tau = 2 * self._expected_decrease / slope / unit
        else:
            visible = 1e-13 * abs(progress.f) / slope * d_norm  # beside the rounding of f
            state.tau = max(first_step_length(space, d, d_norm, x_norm), visible) / d_norm / unit
        state.first_length = state.tau * unit * d_norm

    def take_bearings(self, bearings: Bearings) -> None:
        """Go on as part of the run that gave a warm start."""
        state = self._state
        state.origin, state.initial_f = (
            bearings.origin.copy(),
            max(bearings.initial_f, state.initial_f),
        )
        state.steepest = max(state.steepest, bearings.steepest)
        if self._expected_decrease is None:
            state.tau = 0.3 * bearings.tau  # it suited a model that had all its cuts

    def measure_centre(self) -> None:
        (x, g), state = (self._progress.x, self._progress.g), self._state
        vectors = x - state.origin, self._model.downhill(x, g), x
        state.distance, g_norm, x_norm = self._space.measure([(v, "metric") for v in vectors])
        state.steepest = max(state.steepest, g_norm)
        state.size = self._ending.size(self._progress, state, g_norm, x_norm)

    def again(self) -> None:
        """Solve the subproblem. Where noise makes it promise a rise, t grows (Kiwiel, 2006)."""
        state = self._state
        self._solve()
        for _ in range(30):
            if state.pending.predicted >= 0 or state.capped or self._is_certified():
                return
            state.calm_step = state.calm_step or state.step
            state.step *= 10
            self._solve()

    def _solve(self) -> None:
        progress, state = self._progress, self._state
        longest, state.capped = self._ending.max_step, False
        while True:
            point, aggregate, error = self._model.propose(progress.x, state.step * state.tau)
            d = point - progress.x
            if longest is None or not (length := self._space.norm(d, "sup")) > longest:
                break
            state.step, state.capped = state.step * 0.9 * longest / length, True
        progress.gradient_norm, length, slope = self._space.measure(
            [(aggregate, "metric"), (d, "metric")], [(aggregate, d)]
        )
        state.candidate = Candidate(point, d, aggregate, error, error + abs(slope) / 2, length)
        self.rate()

    def rate(self) -> None:
        """Set the criterion."""
        progress, state = self._progress, self._state
        radius = max(state.distance, state.pending.length)
        gap = max(state.pending.error, progress.gradient_norm * radius)
        progress.criterion = gap / state.size if state.size else math.inf if gap else 0.0

    def _is_certified(self) -> bool:
        return self._ending.certified(self._progress, self._state)

    def widen(self) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        state, ending = self._state, self._ending
        for _ in range(30):
            promising = state.pending.predicted > ending.tolerance * state.size / 2
            if promising or state.capped or self._is_certified():
                return
            state.step *= 4
            self.again()

    def secants(self, g: Vector) -> list[float]:
        """⟨v, d⟩ / ⟨v, D v⟩, for v between the oracle's or the aggregate g at each centre."""
        candidate, unit, space = self._state.pending, self._model.cuts.unit, self._space
        shares = []
        for new in g, candidate.aggregate:
            for old in self._progress.g, self._state.last_aggregate:
                if old is not None:
                    v = (new - old) / unit
                    weighted = self._model.weighted(v.copy())
                    shares += [space.share(v, candidate.d), space.share(v, weighted)]
        sums = space.total(*shares)
        quotients = zip(sums[::2], sums[1::2], strict=True)
        return [top / bottom / unit for top, bottom in quotients if bottom > 0]
