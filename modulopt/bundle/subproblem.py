"""The proximal subproblem, which gives the next trial and its certificate; and the choice of τ."""

from modulopt._arrays import Vector
from modulopt.bundle.models.base import Model
from modulopt.bundle.state import BundleState, Candidate
from modulopt.bundle.termination.ending import Termination
from modulopt.running.method import Progress
from modulopt.stopping.typical import initial_step_length

_VISIBLE = 1e-13  # of |f|: the least decrease that a first step must promise
_MOST_ENLARGEMENTS = 30
_LONGEST = 10.0  # in lengths of x: the longest step that a new metric may cause


class Subproblem:
    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        termination: Termination,
        expected_decrease: float | None,
    ) -> None:
        self._progress, self._state, self._model = progress, state, model
        self._space, self._termination = model.space, termination
        self._settings, self._expected_decrease = termination.settings, expected_decrease

    def guess_tau(self, inherited: float | None) -> None:
        """At x0. A warm start's τ suited a model that had all its cuts, so it is shortened."""
        progress, state, space = self._progress, self._state, self._space
        g = self._model.projected_gradient(progress.x, progress.g)
        state.max_subgradient_norm = space.norm(g)
        unit = self._model.cuts.unit = state.max_subgradient_norm or 1.0
        d = self._model.metric.apply(space, g / unit)
        d_norm, x_norm, slope = space.measure([(d, "metric"), (progress.x, "metric")], [(g, d)])
        if not slope > 0:
            state.tau = 1.0
        elif self._expected_decrease is not None:
            state.tau = 2 * self._expected_decrease / slope / unit
        else:
            visible = _VISIBLE * abs(progress.f) / slope * d_norm
            state.tau = max(initial_step_length(space, d, d_norm, x_norm), visible) / d_norm / unit
        state.first_length = state.tau * unit * d_norm
        if inherited is not None and self._expected_decrease is None:
            state.tau = 0.3 * inherited

    def solve(self) -> None:
        """Where noise makes the predicted decrease negative, t grows tenfold (Kiwiel, 2006)."""
        state = self._state
        self._solve_once()
        for _ in range(_MOST_ENLARGEMENTS):
            if state.pending.predicted >= 0 or state.capped or self._termination.is_certified():
                return
            state.step_before_attenuation = state.step_before_attenuation or state.step
            state.step *= 10
            self._solve_once()

    def _solve_once(self) -> None:
        progress, state, model = self._progress, self._state, self._model
        longest, state.capped = self._settings.max_step, False
        inner = None if model.box is None else state.walls.inner_box(model.box, progress.x)
        while True:
            point, aggregate, error, wall_error = model.propose(
                progress.x, state.step * state.tau, inner
            )
            d = point - progress.x
            if longest is None or not (length := self._space.norm(d, "sup")) > longest:
                break
            state.step, state.capped = state.step * 0.9 * longest / length, True
        norms = (aggregate, model.in_learnt_units(d, step=True))
        progress.gradient_norm, length, slope = self._space.measure(
            [(v, "metric") for v in norms], [(aggregate, d)]
        )
        predicted = error + abs(slope) / 2
        state.candidate = Candidate(point, d, aggregate, error, predicted, length, wall_error)
        self._termination.update_criterion()

    def restrain(self) -> None:
        """Shorten a step that a change of metric has made far longer than x."""
        state, x = self._state, self._model.in_learnt_units(self._progress.x, step=True)
        longest = _LONGEST * max(self._space.norm(x), state.distance)
        if 0 < longest < state.pending.length:
            state.tau *= longest / state.pending.length
            self.solve()

    def enlarge_step(self) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        state = self._state
        for _ in range(_MOST_ENLARGEMENTS):
            enough = self._settings.tolerance * state.tolerance_scale / 2
            if state.pending.predicted > enough or state.capped or self._termination.is_certified():
                return
            state.step *= 4
            self.solve()

    def seek_certificate(self) -> None:
        """Before giving up: t has collapsed, and a longer step may certify x. If not, undo."""
        state = self._state
        if self._settings.as_in_manual:
            return
        step = state.step
        self.enlarge_step()
        if state.step != step and not self._termination.is_certified():
            state.step = step
            self.solve()

    def secants(self, g: Vector) -> list[float]:
        """⟨v, d⟩ / ⟨v, D v⟩, for v between the oracle's or the aggregate g at each centre."""
        candidate, unit, space = self._state.pending, self._model.cuts.unit, self._space
        shares = []
        for new in g, candidate.aggregate:
            for old in self._progress.g, self._state.last_aggregate:
                if old is not None:
                    v = (new - old) / unit
                    weighted = self._model.weighted(v.copy())
                    shares += [space.local_dot(v, candidate.d), space.local_dot(v, weighted)]
        sums = space.allreduce(*shares)
        quotients = zip(sums[::2], sums[1::2], strict=True)
        return [top / bottom / unit for top, bottom in quotients if bottom > 0]
