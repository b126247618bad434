"""The proximal subproblem, which gives the next trial and its certificate."""

import math

from modulopt._arrays import Vector
from modulopt.bundle.metric import proximal
from modulopt.bundle.models.base import Model, Proposal
from modulopt.bundle.settings import Settings
from modulopt.bundle.state import BundleState, Candidate
from modulopt.bundle.termination.accuracy import Centre
from modulopt.bundle.termination.measures import Measures
from modulopt.running.method import Progress
from modulopt.stopping.typical import initial_step_length

_VISIBLE = 1e-13  # of |f|: the least decrease that a first step must promise
_MOST_ENLARGEMENTS = 30
_LONGEST = 10.0  # in lengths of x: the longest step that a new metric may cause


class Subproblem:
    """It alone writes the state's candidate."""

    def __init__(
        self,
        progress: Progress,
        state: BundleState,
        model: Model,
        measures: Measures,
        settings: Settings,
    ) -> None:
        self._progress = progress
        self._state = state
        self._step = state.step
        self._model = model
        self._space = model.space
        self._measures = measures
        self._settings = settings

    def guess_tau(self) -> float:
        """Choose τ afresh, and return the length of the step that it gives; or ∞ for none."""
        now = self._progress
        space = self._space
        g = now.region.projected_gradient(now.x, now.g)
        unit = self._model.choose_unit(g)
        d = proximal.times(self._model.metric, space, g / unit)
        d_norm, x_norm, slope = space.measure([(d, "metric"), (now.x, "metric")], [(g, d)])
        if not slope > 0:
            tau = 1.0
        elif self._settings.expected_decrease is not None:
            tau = 2 * self._settings.expected_decrease / slope / unit
        else:
            visible = _VISIBLE * abs(now.f) / slope * d_norm
            tau = max(initial_step_length(space, d, d_norm, x_norm), visible) / d_norm / unit
        self._step.restart(tau)
        return tau * unit * d_norm or math.inf

    def solve(self, centre: Centre) -> None:
        """Where noise makes the predicted decrease negative, t grows (Kiwiel, 2006)."""
        self._solve_once(centre)
        for _ in range(_MOST_ENLARGEMENTS):
            if self._state.pending.predicted >= 0 or self._is_final(centre):
                return
            self._step.attenuate()
            self._solve_once(centre)

    def _is_final(self, centre: Centre) -> bool:
        """Whether a longer step is forbidden, or not needed."""
        return self._step.capped or self._measures.is_certified(centre)

    def _solve_once(self, centre: Centre) -> None:
        now = self._progress
        proposal, d = self._propose_within_max_step()
        if proposal.normal_sizes is not None:
            now.multipliers = self._model.cuts.multipliers
            self._state.trail.note_rows(proposal.normal_sizes, self._model.cuts.multipliers)
        aggregate = proposal.aggregate
        norms = [aggregate, self._model.in_learnt_units(d, step=True)]
        now.gradient_norm, length, slope = self._space.measure(
            [(v, "metric") for v in norms], [(aggregate, d)]
        )
        self._state.candidate = Candidate(
            point=proposal.point,
            d=d,
            aggregate=aggregate,
            error=proposal.error,
            predicted=proposal.error + abs(slope) / 2,
            length=length,
            wall_error=proposal.wall_error,
        )
        self._measures.update_criterion(centre)

    def _propose_within_max_step(self) -> tuple[Proposal, Vector]:
        """The solution, and the step to it."""
        x = self._progress.x
        box = self._model.box
        inner = None if box is None else self._state.walls.inner_box(box, x)
        max_step = self._settings.max_step
        self._step.uncap()
        while True:
            proposal = self._model.propose(x, self._step.proximal, inner)
            d = proposal.point - x
            if max_step is None:
                return proposal, d
            length = self._space.norm(d, "sup")
            if not length > max_step:
                return proposal, d
            self._step.cap(length, max_step)

    def lengthen(self, t: float, centre: Centre) -> bool:
        """Solve for a larger t. If max_step or a corner forbids it, keep the trial, and say so."""
        if self._step.capped:
            return False
        last = self._state.pending
        self._step.choose(t)
        self.solve(centre)
        if self._space.differ(self._state.pending.point, last.point):
            return True
        self._state.candidate = last
        return False

    def restrain(self, centre: Centre) -> None:
        """Shorten a step that a change of metric has made far longer than x."""
        x = self._model.in_learnt_units(self._progress.x, step=True)
        longest = _LONGEST * max(self._space.norm(x), centre.distance)
        length = self._state.pending.length
        if 0 < longest < length:
            self._step.restrain(longest / length)
            self.solve(centre)

    def enlarge_step(self, centre: Centre) -> None:
        """Raise t while the model promises less than the tolerance, yet certifies nothing.

        Such a trial would teach little, whereas a longer step either finds a real decrease or
        brings the cuts that make G small.
        """
        enough = (centre.allowed_gap(self._settings.tolerance) + centre.excused_error) / 2
        while self._step.may_enlarge:
            if self._state.pending.predicted > enough or self._is_final(centre):
                return
            self._step.enlarge()
            self.solve(centre)

    def seek_certificate(self, centre: Centre) -> None:
        """Before giving up: t has collapsed, and a longer step may certify x. If not, undo."""
        if self._settings.as_in_manual:
            return
        t = self._step.t
        self.enlarge_step(centre)
        if self._step.t != t and not self._measures.is_certified(centre):
            self._step.choose(t)
            self.solve(centre)

    def secants(self, g: Vector) -> list[float]:
        """⟨v, d⟩ / ⟨v, D v⟩, for v between the oracle's or the aggregate g at each centre."""
        candidate = self._state.pending
        unit = self._model.cuts.unit
        local_dot = self._space.local_dot
        shares = []
        for new in g, candidate.aggregate:
            for old in self._progress.g, self._state.last_aggregate:
                if old is not None:
                    v = (new - old) / unit
                    weighted = self._model.weighted(v.copy())
                    shares += [local_dot(v, candidate.d), local_dot(v, weighted)]
        sums = self._space.allreduce(*shares)
        quotients = zip(sums[::2], sums[1::2], strict=True)
        return [top / bottom / unit for top, bottom in quotients if bottom > 0]
