"""How the ranks of a run come to one answer. A process on its own agrees with itself."""

import math
from typing import NamedTuple

from modulopt.geometry.base import Team, peer_error


class Consensus(NamedTuple):
    """A stop on any rank holds for all, and so does a failure."""

    stop: bool
    failed: bool
    simulated: bool
    f: float
    slope: float


class Agreement:
    def __init__(self, team: Team) -> None:
        self._team = team

    def on_answer(self, stop: bool, failed: bool, asked: bool, f: float, slope: float) -> Consensus:
        """The one collective call by which ranks learn of each other's answers."""
        first = self._team.rank == 0  # its f is taken, so that all branch on the same bits
        shares = [0.0, stop, failed, asked, f if first else 0.0, slope]
        errors, stops, failures, asks, f, slope = self._team.reduce(shares, [])
        if errors:
            raise peer_error()
        return Consensus(stops > 0, failures > 0, asks > 0 or not stops, f, slope)

    def abandon(self) -> None:
        """Let the other ranks know that this one is raising instead of answering."""
        self._team.reduce([1.0, 0.0, 0.0, 0.0, 0.0, 0.0], [])

    def require_one_value(self, f: float) -> None:
        highest, negated_lowest = self._team.reduce([], [f, -f])
        if not math.isclose(highest, -negated_lowest, rel_tol=1e-6):
            raise ValueError(
                f"f ranges from {-negated_lowest} to {highest} over the MPI ranks: the simulator "
                "must return the whole f on every rank, and its own slice of g"
            )
