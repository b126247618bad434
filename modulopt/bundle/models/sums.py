"""A model of f = Σ fₖ, with cuts for each term or group of terms."""

import math
from typing import Any

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector, real_array
from modulopt._extras import require
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.base import Model, Proposal
from modulopt.bundle.models.disaggregated import Disaggregated, read_terms
from modulopt.bundle.models.pool import AffineCuts, CutPool, heights_of, inherited_errors
from modulopt.bundle.models.room import Room, clipped
from modulopt.bundle.qp.effort import Effort
from modulopt.bundle.qp.gradients import by_gradients
from modulopt.bundle.qp.master import Master, MasterRows
from modulopt.bundle.qp.sparse import by_interior_point
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space

_NEWS = 1e-6  # of the predicted decrease: cuts that add less to the model, all together, are left
_ACTIVE = 1e-4  # a weight that is more than an interior point's residue
_PATIENCE = 10  # simulations, for which an idle cut is kept
_LATELY = 2  # and for which it enters the master unasked. 10 takes three times as long
# The gradients come first on masters above this size, with so many iterations for each unit of it.
# They then take less time than PIQP even when they fail.
_LARGE_MASTER = 150
_ITERATIONS = 0.3
_LAST_RESORT = 1000  # iterations, where PIQP has failed
_MOST_FAILURES = 5
_UNSOLVED = (
    "PIQP has failed on the last few master problems. The certificate still holds. Try fewer "
    "groups in Disaggregated, or no model."
)


def _none() -> Vector:
    return np.zeros(0)


def _no_indices() -> Vector:
    return np.zeros(0, np.int64)


@define
class SumCuts:
    """The state. The subgradients are the rows of a CSR matrix, which the first three hold."""

    entries: Vector = Factory(_none)
    columns: Vector = Factory(_no_indices)
    starts: Vector = Factory(lambda: np.zeros(1, np.int64))
    errors: Vector = Factory(_none)
    weights: Vector = Factory(_none)
    owners: Vector = Factory(_no_indices)
    sources: Vector = Factory(_no_indices)
    last_active: Vector = Factory(_no_indices)  # in answers
    groups: Vector = Factory(_no_indices)  # of each component
    values: Vector = Factory(_none)  # of each group, at the centre
    answers: int = 0
    decrease: float = math.nan  # the last one predicted, by which the master is scaled
    unit: float = 1.0
    multipliers: Vector | None = None  # of the rows, in the last master
    solved: bool = True  # the last master was
    failures: int = 0  # the last trials, in a row, that came from masters which were not

    @property
    def count(self) -> int:
        return self.errors.size


class Sum(Model):
    cuts: SumCuts

    def __init__(
        self,
        space: Space,
        metric: ProximalMetric,
        cuts: SumCuts,
        box: Box | None,
        effort: Effort,
        part: Disaggregated,
    ) -> None:
        super().__init__(space, metric, cuts, box, effort)
        require("piqp", "sums")
        self._part = part
        self._weights = np.full(space.size, space.metric.diagonal(), float)
        self._answer: tuple[Vector, Any] = _none(), None  # the groups' values and subgradients
        self._groups, self._news = _no_indices(), _none()  # also of the last answer

    @property
    def _rows(self) -> Any:
        cuts, csr = self.cuts, require("scipy.sparse", "sums").csr_array
        return csr((cuts.entries, cuts.columns, cuts.starts), (cuts.count, self.space.size))

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        if not np.isfinite(real_array(f, "f")).all():  # a failure, which needs no terms
            return math.nan, None
        values, rows = read_terms(self.space, f, g)
        if (before := self.cuts.groups.size) not in (0, values.size):
            raise ValueError(f"f has {values.size} components, and had {before} before")
        groups, csr = self._part.group_of(values.size), require("scipy.sparse", "sums").csr_array
        adder = csr((np.ones(groups.size), (groups, np.arange(groups.size))))
        self._answer, self._groups = (adder @ values, adder @ rows), groups
        with np.errstate(all="ignore"):
            return float(values.sum()), np.asarray(rows.sum(axis=0))

    def entry_sizes(self, last: Vector) -> Vector:
        """The largest of any term. A sum would depend on cancelling, or on the number of terms."""
        rows = self._answer[1]
        sizes = np.zeros(self.space.size)
        np.maximum.at(sizes, rows.indices, abs(rows.data))
        return sizes

    def typical_subgradient(self) -> Vector:
        unit = self.cuts.unit
        return np.asarray(np.sqrt(self.cuts.weights @ (self._rows / unit).power(2)) * unit)

    def begin(self, g: Vector, source: int) -> None:
        cuts, (values, rows) = self.cuts, self._answer
        cuts.groups, cuts.values = self._groups, values
        self._append(rows, np.zeros(values.size), np.arange(values.size), source)

    def inherit(self, pool: CutPool, x: Vector, f: float) -> Vector:
        old = pool.cuts
        assert old.owners is not None
        kept = np.flatnonzero(pool.valid)
        rows = old.subgradients[kept]
        owners = old.owners[kept]
        own = self.cuts.count
        move = self._weights * (x - pool.centre)
        slopes = rows @ move
        terms = abs(rows) @ abs(move)
        errors = inherited_errors(self.cuts.values[owners], old.heights[kept], slopes, terms)
        self._append(rows, errors, owners, old.sources[kept])
        return np.append(np.zeros(own), slopes)

    def new_errors(self, d: Vector, fall: float, slope: float) -> tuple[Vector, Vector]:
        cuts, (values, rows), step = self.cuts, self._answer, self._weights * d
        slopes, foreseen = rows @ step, np.full(values.size, -np.inf)
        np.maximum.at(foreseen, cuts.owners, self._rows @ step - cuts.errors)
        self._news = values - cuts.values - foreseen
        return cuts.values - values + slopes, slopes

    def add(self, g: Vector, errors: Vector, source: int) -> bool | None:
        cuts = self.cuts
        cuts.answers += 1
        cuts.failures = 0 if cuts.solved else cuts.failures + 1
        if not (kept := cuts.last_active >= cuts.answers - _PATIENCE).all():
            self._keep(np.flatnonzero(kept | (cuts.weights >= _ACTIVE)))
        new = np.flatnonzero(self._news > _NEWS * cuts.decrease / errors.size)
        self._append(self._answer[1][new], errors[new], new, source)
        return None if kept.all() else False

    def _keep(self, kept: Vector) -> None:
        cuts, rows = self.cuts, self._rows[kept]
        cuts.entries, cuts.columns, cuts.starts = rows.data, rows.indices, rows.indptr
        cuts.errors, cuts.weights, cuts.owners, cuts.sources, cuts.last_active = (
            v[kept]
            for v in (cuts.errors, cuts.weights, cuts.owners, cuts.sources, cuts.last_active)
        )

    def _append(self, rows: Any, errors: Vector, owners: Vector, sources: Any) -> None:
        cuts, each = self.cuts, np.ones(owners.size, np.int64)
        cuts.starts = np.append(cuts.starts, rows.indptr[1:] + np.int64(cuts.entries.size))
        cuts.entries, cuts.columns = (
            np.append(cuts.entries, rows.data),
            np.append(cuts.columns, rows.indices),
        )
        cuts.errors, cuts.weights = (
            np.append(cuts.errors, errors),
            np.append(cuts.weights, 0 * each),
        )
        cuts.owners, cuts.sources = (
            np.append(cuts.owners, owners),
            np.append(cuts.sources, sources * each),
        )
        cuts.last_active = np.append(cuts.last_active, cuts.answers * each)

    def recentre(self, d: Vector, change: float, source: int) -> Vector:
        cuts, slopes = self.cuts, self._rows @ (self._weights * d)
        self._shift_errors((self._answer[0] - cuts.values)[cuts.owners], slopes, source)
        cuts.values = self._answer[0]
        return np.asarray(slopes)

    def restart(self, g: Vector, source: int) -> None:
        self.cuts.decrease = math.nan

    def propose(self, x: Vector, tau: float, inner: Box | None) -> Proposal:
        """Scale the master problem by its estimated optimum, so that a loose tolerance will do."""
        cuts = self.cuts
        if not cuts.decrease > 0:
            cuts.decrease = tau * cuts.unit * cuts.unit
        for _ in range(4):
            guess, proposal = (
                cuts.decrease,
                self._solve(x, tau, inner or Box(*np.array([-np.inf, np.inf]))),
            )
            slope = self.space.dot(proposal.aggregate, proposal.point - x)
            found = abs(proposal.error) + abs(slope)
            cuts.decrease = found if 0 < found < math.inf else guess
            if guess < 30 * cuts.decrease:
                break
        cuts.last_active[cuts.weights >= _ACTIVE] = cuts.answers
        return proposal

    def _solve(self, x: Vector, tau: float, box: Box) -> Proposal:
        cuts, rows, reach = self.cuts, self._rows, self.times_metric(np.ones(x.size))
        # In units of `decrease` for f and of `strides` for d, the proximal term is ½ ‖u‖².
        strides = np.sqrt(tau * reach / self._weights) * math.sqrt(cuts.decrease)
        scaled = rows.copy()
        scaled.data *= (strides * self._weights / cuts.decrease)[rows.indices]
        limits = (box.lower - x) / strides, (box.upper - x) / strides
        room = None if self.rows is None else Room(self, x, tau, box)
        rows_in_strides = None if room is None else _in_strides(room, strides)
        master = Master(scaled, cuts.errors / cuts.decrease, cuts.owners, *limits, rows_in_strides)
        cuts.weights, cuts.solved = self._weigh(master)
        aggregate = cuts.weights @ rows
        error = float(cuts.weights @ cuts.errors)
        if room is not None:
            return room.proposal(room.dual_point(aggregate, error))
        return clipped(self.space, box, self.box or box, x, -tau * reach, aggregate, error)

    def _weigh(self, master: Master) -> tuple[Vector, bool]:
        """The weights, and whether they solve the master. Each solver stands in for the other."""
        cuts = self.cuts
        if not master.step(master.vertex() @ master.rows).any():
            return master.vertex(), True  # which the solvers would only approach
        recent = cuts.last_active >= cuts.answers - _LATELY
        gap = self.effort.duality_gap
        # PIQP's factor is dense in the cuts that are not a term's best, or else in the variables.
        size = min(int(recent.sum()) - master.best.size, self.space.size)
        if size > _LARGE_MASTER and self.rows is None:
            weights, solved = by_gradients(master, cuts.weights, gap, int(_ITERATIONS * size))
            if solved:
                return weights, True
        if (exact := by_interior_point(master, recent)) is not None:
            return exact, True
        return by_gradients(master, cuts.weights, gap, _LAST_RESORT)

    @property
    def trouble(self) -> str:
        return _UNSOLVED if self.cuts.failures >= _MOST_FAILURES else ""

    def simulation_weights(self, simulations: int) -> Vector:
        cuts = self.cuts
        weights = np.zeros((cuts.groups.max(initial=0) + 1, simulations))
        weights[cuts.owners, cuts.sources] = cuts.weights
        return weights[cuts.groups]

    def held_simulations(self, simulations: int) -> Vector:
        return np.unique(self.cuts.sources)

    def affine_cuts(self, f: float) -> AffineCuts:
        cuts = self.cuts
        heights = heights_of(cuts.values[cuts.owners], cuts.errors)
        return AffineCuts(
            self._rows, heights, cuts.sources, cuts.last_active, [], cuts.owners, cuts.groups
        )

    def filled(self) -> SumCuts:
        return self.cuts


def _in_strides(room: Room, strides: Vector) -> MasterRows:
    """The rows for the master's variables, each of length 1."""
    sparse = require("scipy.sparse", "sums")
    polytope = room.polytope
    matrix = sparse.csr_array(polytope.rows.matrix) @ sparse.diags_array(strides)
    lengths = np.sqrt(matrix.power(2).sum(axis=1))
    lengths[lengths == 0] = 1.0
    return MasterRows(
        matrix=sparse.csr_array(sparse.diags_array(1 / lengths) @ matrix),
        lower=polytope.lower / lengths,
        upper=polytope.upper / lengths,
        project=lambda u: room.project(u * strides).step / strides,
    )
