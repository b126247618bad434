"""The bundle: at most `capacity` cuts f(z) ≥ f(x) − eᵢ + ⟨gᵢ, z − x⟩ around the centre x."""

import numpy as np
from attrs import Factory, define, evolve

from modulopt._arrays import Matrix, Vector, chunks
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.base import Model, Proposal
from modulopt.bundle.models.pool import AffineCuts, CutPool, heights_of, inherited_errors
from modulopt.bundle.qp.effort import Effort
from modulopt.bundle.qp.simplex import SimplexQP
from modulopt.constraints.box import Box
from modulopt.geometry.space import Space

_WORK_VECTORS = 15
_BUDGET, _MOST_CUTS = 2**28, 1600  # bytes; and cuts, whose Gram matrix is swept at each pivot
_REFINEMENTS = 2  # of G itself, where it is a small difference of large subgradients
_CROWDED = 0.5  # a larger share of active cuts leaves too few that the next step will want back


@define
class Cuts:
    """The bundle's state. Only the first `count` entries of each array mean anything."""

    subgradients: Matrix
    errors: Vector
    gram: Matrix  # ⟨gᵢ, D gⱼ⟩ / unit², with D the proximal metric's diagonal
    last_active: Vector  # the solve in which each cut last had weight
    sources: Vector  # the simulation that gave each cut, or ~k for the k-th merge
    qp: SimplexQP
    merges: list[list[float]] = Factory(list)  # two sources, and the share of the first
    unit: float = 1.0  # a typical ‖g‖, which keeps the squares in range
    count: int = 0
    solves: int = 0
    free: Vector | None = None  # in a box, the mask of the variables that `gram` covers
    held: Vector | None = None  # and that of the rows on whose face it is
    multipliers: Vector | None = None  # of the rows, in the last subproblem
    wear: float = 0.0  # how much has been subtracted from `gram`, over what is left


class Bundle(Model):
    """Keeps the cuts within their cap, and solves the proximal subproblem on them.

    If it `grows`, the cap doubles whenever the active cuts crowd it, as far as the budget allows.
    """

    cuts: Cuts

    def __init__(
        self,
        space: Space,
        metric: ProximalMetric,
        cuts: Cuts,
        box: Box | None,
        effort: Effort,
        grows: bool,
    ) -> None:
        super().__init__(space, metric, cuts, box, effort)
        affordable = _BUDGET // (8 * int(space.allreduce(space.size)[0]))
        self._most = min(affordable, _MOST_CUTS) if grows else 0
        self._has_cancelled = False  # in the last subproblem

    @staticmethod
    def allocate(space: Space, capacity: int) -> Cuts:
        """The state of an empty bundle."""
        space.comm.require_memory(
            8 * ((capacity + _WORK_VECTORS) * space.size + capacity**2),
            f"{capacity} cuts of {space.size} unknowns",
            "lower bundle_size",
        )
        return Cuts(
            subgradients=np.empty((capacity, space.size)),
            errors=np.zeros(capacity),
            gram=np.zeros((capacity, capacity)),
            last_active=np.zeros(capacity, np.int64),
            sources=np.zeros(capacity, np.int64),
            qp=SimplexQP(np.zeros(capacity)),
        )

    @property
    def full(self) -> bool:
        """Whether the next cut must displace one."""
        return self.cuts.count == self.cuts.errors.size

    @property
    def _rows(self) -> Matrix:
        return self.cuts.subgradients[: self.cuts.count]

    @property
    def _gram(self) -> Matrix:
        return self.cuts.gram[: self.cuts.count, : self.cuts.count]

    def filled(self) -> Cuts:
        return evolve(self.cuts, subgradients=self._rows)

    def rescale(self, learnt: Vector | None) -> None:
        super().rescale(learnt)
        self._form_gram()
        if self.cuts.qp.face.size:
            self.cuts.qp.refactor(self._gram)

    def _form_gram(self) -> None:
        cuts = self.cuts
        cuts.wear = 0.0
        if self.space.metric.diagonal() is not None and self.space.basis is None:
            free = np.ones(self.space.size, bool) if cuts.free is None else cuts.free
            self._gram[:] = self._gram_of(free)
            return
        for slot, g in enumerate(self._rows):
            self._gram[slot] = self._column(g)

    def _column(self, g: Vector) -> Vector:
        """Of the Gram matrix."""
        unit = self.cuts.unit
        return self.space.products(self._rows, self.weighted(g / unit)) / unit

    def _gram_of(self, mask: Vector) -> Matrix:
        """That of some variables, in a diagonal metric."""
        variables, total = np.flatnonzero(mask), np.zeros_like(self._gram)
        weights = self.times_metric(np.ones(self.space.size)) * self.space.metric.diagonal()
        for chunk in chunks(variables.size):
            some = variables[chunk]
            block = self._rows[:, some] * (np.sqrt(weights[some]) / self.cuts.unit)
            total += block @ block.T
        return self.space.comm.allreduce(total)

    def typical_subgradient(self) -> Vector:
        cuts, squares = self.cuts, np.zeros(self.space.size)
        for j in np.flatnonzero(cuts.qp.weights):
            squares += cuts.qp.weights[j] * (self._rows[j] / cuts.unit) ** 2
        return np.sqrt(squares) * cuts.unit

    def begin(self, g: Vector, source: int) -> None:
        self.add(g, np.zeros(1), source)

    def inherit(self, pool: CutPool, x: Vector, f: float) -> Vector:
        cuts = self.cuts
        old = pool.cuts
        kept = np.flatnonzero(pool.valid)
        kept = kept[np.argsort(-old.last_active[kept], kind="stable")]
        self._enlarge(kept.size + 1)
        kept = kept[: cuts.errors.size - 1]
        cuts.merges = list(old.merges)
        move = x - pool.centre
        slopes = self.space.products(old.subgradients, move)[kept]
        terms = np.array([self.space.dot(abs(old.subgradients[k]), abs(move)) for k in kept])
        errors = inherited_errors(f, old.heights[kept], slopes, terms)
        held = np.array([self.can_hold(old.subgradients[k]) for k in kept], bool)
        for k, error in zip(kept[held], errors[held], strict=True):
            cuts.count += 1
            self._write(cuts.count - 1, old.subgradients[k], error, old.sources[k])
        return np.append(0.0, slopes[held])

    def new_errors(self, d: Vector, fall: float, slope: float) -> tuple[Vector, Vector]:
        return np.array([fall + slope]), np.array([slope])

    def add(self, g: Vector, errors: Vector, source: int) -> bool | None:
        cuts, merged = self.cuts, None
        if self.full and cuts.qp.face.size > _CROWDED * cuts.count:
            self._enlarge(2 * cuts.count)
        if not self.full:
            slot, cuts.count = cuts.count, cuts.count + 1
        elif merged := bool(cuts.qp.weights.all()):
            slot = self._merge()
        else:
            slot = int(np.where(cuts.qp.weights > 0, np.inf, cuts.last_active).argmin())
            cuts.qp.withdraw(slot)
        self._write(slot, g, errors.item(), source)
        return merged

    def _enlarge(self, wanted: int) -> None:
        cuts = self.cuts
        if (more := min(wanted, self._most) - cuts.errors.size) > 0:
            cuts.subgradients = np.pad(cuts.subgradients, [(0, more), (0, 0)])
            cuts.errors, cuts.gram, cuts.last_active, cuts.sources, cuts.qp.weights = (
                np.pad(array, (0, more))
                for array in (
                    cuts.errors,
                    cuts.gram,
                    cuts.last_active,
                    cuts.sources,
                    cuts.qp.weights,
                )
            )

    def _write(self, slot: int, g: Vector, error: float, source: int) -> None:
        cuts = self.cuts
        cuts.subgradients[slot], cuts.errors[slot] = g, error
        cuts.sources[slot], cuts.last_active[slot] = source, cuts.solves
        self._gram[slot] = self._gram[:, slot] = self._own_column(slot)

    def _own_column(self, slot: int) -> Vector:
        return self._column(self._rows[slot])

    def _merge(self) -> int:
        """Replace the two lightest cuts by their mean, which keeps the aggregate within reach."""
        cuts = self.cuts
        kept, freed = cuts.qp.weights.argpartition(1)[:2].tolist()
        weight = float(cuts.qp.weights[kept] + cuts.qp.weights[freed])
        share = float(cuts.qp.weights[kept]) / weight
        g, error = (share * v[kept] + (1 - share) * v[freed] for v in (self._rows, cuts.errors))
        cuts.merges.append([int(cuts.sources[kept]), int(cuts.sources[freed]), share])
        cuts.qp.withdraw(kept)
        cuts.qp.withdraw(freed)
        self._write(kept, g, float(error), ~(len(cuts.merges) - 1))
        cuts.qp.insert(self._gram, kept, weight)
        return int(freed)

    def recentre(self, d: Vector, change: float, source: int) -> Vector:
        slopes = self.space.products(self._rows, d)
        self._shift_errors(change, slopes, source)
        return slopes

    def restart(self, g: Vector, source: int) -> None:
        cuts = self.cuts
        kept = [k for k, row in enumerate(self._rows) if self.can_hold(row)]
        for array in cuts.subgradients, cuts.errors, cuts.last_active, cuts.sources:
            array[: len(kept)] = array[kept]
        cuts.count = len(kept)
        cuts.qp = SimplexQP(np.zeros(cuts.errors.size))
        self._form_gram()
        # Without the centre's cut, x itself may solve the subproblem. An old save has no source.
        if source >= 0 and source not in cuts.sources[: cuts.count]:
            self.add(g, np.zeros(1), source)

    def has_overlooked(self, source: int) -> bool:
        cuts = self.cuts
        return self._has_cancelled and source not in cuts.sources[cuts.qp.face]

    def propose(self, x: Vector, tau: float, inner: Box | None) -> Proposal:
        aggregate, error = self._weigh(self.errors, tau)
        point = self.times_metric(aggregate * -tau)
        point += x
        return Proposal(point, aggregate, error)

    def _weigh(self, errors: Vector, tau: float) -> tuple[Vector, float]:
        """Solve the dual. G and E come from the α found, so they certify even a rough one."""
        cuts = self.cuts
        linear = (errors / cuts.unit / (tau * cuts.unit)).clip(-1e300, 1e300)
        self._has_cancelled = cuts.qp.solve(self._gram, linear, self.effort.least_advantage)
        aggregate, error = self._aggregate()
        for _ in range(_REFINEMENTS if self._has_cancelled else 0):
            change = cuts.qp.refine(self._column(aggregate) + linear)
            aggregate += change.dot(self._rows)
            error += float(change.dot(self.errors))
        cuts.solves += 1
        cuts.last_active[cuts.qp.face] = cuts.solves
        return aggregate, error

    def _aggregate(self) -> tuple[Vector, float]:
        alpha = self.cuts.qp.weights[: self.cuts.count]
        return alpha.dot(self._rows), float(alpha.dot(self.errors))

    def simulation_weights(self, simulations: int) -> Vector:
        return self._by_simulation(self.cuts.qp.weights[: self.cuts.count], simulations)

    def held_simulations(self, simulations: int) -> Vector:
        return np.flatnonzero(self._by_simulation(np.ones(self.cuts.count), simulations))

    def _by_simulation(self, of_cuts: Vector, simulations: int) -> Vector:
        """Trace weights back through the merges."""
        cuts = self.cuts
        # Merge k has the index ~k, so it is counted from the far end of the same array.
        weights = np.zeros(simulations + len(cuts.merges))
        weights[cuts.sources[: cuts.count]] = of_cuts
        for k, (first, second, share) in reversed(list(enumerate(cuts.merges))):
            weights[int(first)] += share * weights[~k]
            weights[int(second)] += (1 - share) * weights[~k]
        return weights[:simulations]

    def affine_cuts(self, f: float) -> AffineCuts:
        cuts, held = self.cuts, slice(self.cuts.count)
        ages = cuts.last_active[held]
        heights = heights_of(f, self.errors)
        return AffineCuts(self._rows, heights, cuts.sources[held], ages, cuts.merges)
