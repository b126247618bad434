"""What the iteration asks of its model of f."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import EPSILON, Vector
from modulopt.bundle.metric import proximal
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.pool import AffineCuts, CutPool
from modulopt.bundle.qp.effort import Effort
from modulopt.constraints.box import Box
from modulopt.constraints.rows import Rows
from modulopt.geometry.space import Space
from modulopt.running.simulator import read_answer

STEEPEST = 1e100  # of ‖g‖ over the unit


class Proposal(NamedTuple):
    """The subproblem's solution. It certifies f(z) ≥ f(x) − error + ⟨aggregate, z − x⟩."""

    point: Vector
    aggregate: Vector
    error: float
    wall_error: float = 0.0  # to add to `error`, if the subproblem had a box inside the user's
    normal_sizes: Vector | None = None  # with rows, Σ |μ| |a|: the terms that they add to G


class Model(ABC):
    """Cuts fₖ(z) ≥ fₖ(x) − eᵢ + ⟨gᵢ, z − x⟩ around the centre x, for each term of f = Σ fₖ.

    A plain f is its own only term. `cuts` is the state, and has a `count` and a `unit`.
    """

    def __init__(
        self, space: Space, metric: ProximalMetric, cuts: Any, box: Box | None, effort: Effort
    ) -> None:
        self.space = space
        self.metric = metric
        self.cuts = cuts
        self.box = box
        self.rows: Rows | None = None
        self.effort = effort
        self.learnt: Vector | None = None  # a diagonal that multiplies the metric's own

    def constrain(self, box: Box | None, rows: Rows | None) -> None:
        """Rows are only ever added."""
        self.box = box
        self.rows = rows

    def variances(self) -> Vector:
        """In a diagonal metric, D for partial derivatives."""
        weights = np.full(self.space.size, self.space.metric.diagonal(), float)
        return self.times_metric(1 / weights)

    def rescale(self, learnt: Vector | None) -> None:
        """Take on another learnt diagonal, and keep the cuts."""
        self.learnt = learnt

    def times_metric(self, v: Vector) -> Vector:
        """D v. `v` may be overwritten."""
        v = proximal.times(self.metric, self.space, v)
        return v if self.learnt is None else v * self.learnt

    def in_learnt_units(self, v: Vector, step: bool = False) -> Vector:
        """A subgradient, or a `step`, in the variables whose units are alike. It may be `v`."""
        if self.learnt is None:
            return v
        return np.asarray(v / np.sqrt(self.learnt) if step else v * np.sqrt(self.learnt))

    def entry_sizes(self, last: Vector) -> Vector:
        """What the `last` answer's subgradient says of the size of each entry, up to sign."""
        return last

    def read(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        """A simulator's answer as the whole f and g. A model may note more, for the next call."""
        return read_answer(self.space, f, g)

    def choose_unit(self, g: Vector) -> float:
        """Take the norm of `g`, at x0, as the unit that keeps the squares in range."""
        self.cuts.unit = unit = self.space.norm(g) or 1.0
        return unit

    def can_hold(self, g: Vector) -> bool:
        """Whether the square of a subgradient is in range."""
        return bool(self.space.norm(g, "sup") < STEEPEST * self.cuts.unit)

    def _shift_errors(self, changes: Vector | float, slopes: Vector, source: int) -> None:
        """For a move to the point of `source`. They are rounded up, or a great fall in f would
        leave cuts that lie above it.
        """
        errors = self.errors
        errors += changes - slopes
        errors += EPSILON * (np.abs(changes) + abs(slopes))
        errors[self.cuts.sources[: self.cuts.count] == source] = 0

    def has_overlooked(self, source: int) -> bool:
        """Whether the subproblem just solved was at its rounding, and gave that cut no weight."""
        return False

    def weighted(self, v: Vector) -> Vector:
        """D v, in the variables that the last proposal left free. `v` may be overwritten."""
        return self.times_metric(v)

    @property
    def trouble(self) -> str:
        """Why the subproblems cannot be solved, if the last few were not."""
        return ""

    @property
    def errors(self) -> Vector:
        """The eᵢ, to read or write."""
        return self.cuts.errors[: self.cuts.count]  # type: ignore[no-any-return]

    @abstractmethod
    def begin(self, g: Vector, source: int) -> None:
        """Take in the answer at x0."""

    @abstractmethod
    def inherit(self, pool: CutPool, x: Vector, f: float) -> Vector:
        """Take in earlier cuts, after `begin`. Return the ⟨gᵢ, x − their centre⟩ of all cuts."""

    @abstractmethod
    def new_errors(self, d: Vector, fall: float, slope: float) -> tuple[Vector, Vector]:
        """The errors and the ⟨g, d⟩ of the cuts at x + d, where f is lower by `fall`."""

    @abstractmethod
    def add(self, g: Vector, errors: Vector, source: int) -> bool | None:
        """Store those cuts. If others had to make room, return whether two were merged."""

    @abstractmethod
    def recentre(self, d: Vector, change: float, source: int) -> Vector:
        """Move the centre by `d`, to the last answer, which changes f. Return the ⟨gᵢ, d⟩."""

    @abstractmethod
    def restart(self, g: Vector, source: int) -> None:
        """Go on under a new unit and metric, at a centre with this answer. The cuts are kept."""

    @abstractmethod
    def propose(self, x: Vector, tau: float, inner: Box | None) -> Proposal:
        """Minimise the model plus ‖z − x‖² / (2 τ) over `inner`, the box or a part of it."""

    @abstractmethod
    def typical_subgradient(self) -> Vector:
        """The root of Σ αⱼ gⱼ², entry by entry."""

    @abstractmethod
    def simulation_weights(self, simulations: int) -> Vector:
        """The weight of each simulation in the aggregate."""

    @abstractmethod
    def held_simulations(self, simulations: int) -> Vector:
        """The indices of those that have a share in some cut."""

    @abstractmethod
    def affine_cuts(self, f: float) -> AffineCuts:
        """The cuts, for another run. They share this model's arrays."""

    @abstractmethod
    def filled(self) -> Any:
        """The state, as it is saved."""
