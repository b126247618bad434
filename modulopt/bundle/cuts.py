"""The bundle: at most `capacity` cuts f(z) ≥ f(x) − eᵢ + ⟨gᵢ, z − x⟩ around the centre x."""

from typing import NamedTuple

import numpy as np
from attrs import Factory, define, evolve

from modulopt._arrays import Matrix, Vector
from modulopt._capacity import require_memory
from modulopt.bundle.proximal import ProximalMetric
from modulopt.bundle.simplex_qp import SimplexQP
from modulopt.geometry.space import Space

_WORK_VECTORS = 12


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
    wear: float = 0.0  # how much has been subtracted from `gram`, over what is left


class Proposal(NamedTuple):
    """The subproblem's solution. It certifies f(z) ≥ f(x) − error + ⟨aggregate, z − x⟩."""

    point: Vector
    aggregate: Vector
    error: float


class Bundle:
    """Keeps the cuts within their cap, and solves the proximal subproblem on them."""

    def __init__(self, space: Space, metric: ProximalMetric, cuts: Cuts) -> None:
        self.space, self.metric, self.cuts = space, metric, cuts

    @staticmethod
    def allocate(space: Space, capacity: int) -> Cuts:
        """The state of an empty bundle."""
        require_memory(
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
        """The state, without the room for cuts to come."""
        return evolve(self.cuts, subgradients=self._rows)

    def add(self, g: Vector, error: float, simulation: int) -> bool:
        """Store a cut. Return whether two others were merged to make room for it."""
        cuts = self.cuts
        merged = self.full and bool(cuts.qp.weights.all())
        if merged:
            slot = self._merge()
        elif self.full:
            slot = int(np.where(cuts.qp.weights > 0, np.inf, cuts.last_active).argmin())
            cuts.qp.withdraw(slot)
        else:
            slot, cuts.count = cuts.count, cuts.count + 1
        self._write(slot, g, error, simulation)
        return merged

    def _write(self, slot: int, g: Vector, error: float, source: int) -> None:
        cuts = self.cuts
        cuts.subgradients[slot], cuts.errors[slot] = g, error
        cuts.sources[slot], cuts.last_active[slot] = source, cuts.solves
        column = self.space.products(self._rows, self.weighted(g / cuts.unit)) / cuts.unit
        self._gram[slot] = self._gram[:, slot] = column

    def weighted(self, v: Vector) -> Vector:
        """The matrix inside the Gram matrix, applied to `v`, which may be overwritten."""
        return self.metric.apply(self.space, v)

    def downhill(self, x: Vector, g: Vector) -> Vector:
        """The part of `g` against which a step from `x` can go."""
        return g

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

    def recentre(self, d: Vector, change: float) -> tuple[Vector, Vector]:
        """The errors once the centre has moved by `d` and f by `change`, and the ⟨gᵢ, d⟩."""
        slopes = self.space.products(self._rows, d)
        return self.cuts.errors[: self.cuts.count] + change - slopes, slopes

    def propose(self, x: Vector, tau: float) -> Proposal:
        """Minimise the model plus ‖z − x‖² / (2 τ)."""
        aggregate, error = self._weigh(self.cuts.errors[: self.cuts.count], tau)
        point = self.metric.apply(self.space, aggregate * -tau)
        point += x
        return Proposal(point, aggregate, error)

    def _weigh(self, errors: Vector, tau: float) -> tuple[Vector, float]:
        """Solve the dual. G and E come from the α found, so they certify even a rough one."""
        cuts = self.cuts
        cuts.qp.solve(self._gram, np.minimum(errors / cuts.unit / (tau * cuts.unit), 1e300))
        cuts.solves += 1
        cuts.last_active[cuts.qp.face] = cuts.solves
        return self._aggregate()

    def _aggregate(self) -> tuple[Vector, float]:
        alpha = self.cuts.qp.weights[: self.cuts.count]
        return alpha.dot(self._rows), float(alpha.dot(self.cuts.errors[: self.cuts.count]))

    def simulation_weights(self, simulations: int) -> Vector:
        """The weight of each simulation in the aggregate, traced back through the merges."""
        cuts = self.cuts
        # Merge k has the index ~k, so it is counted from the far end of the same array.
        weights = np.zeros(simulations + len(cuts.merges))
        weights[cuts.sources[: cuts.count]] = cuts.qp.weights[: cuts.count]
        for k, (first, second, share) in reversed(list(enumerate(cuts.merges))):
            weights[int(first)] = share * weights[~k]
            weights[int(second)] = (1 - share) * weights[~k]
        return weights[:simulations]
