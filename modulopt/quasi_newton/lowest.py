"""The best iterate, while a nonmonotone line search has led the run above it."""

from attrs import frozen

from modulopt._arrays import Vector
from modulopt.running.method import Progress


@frozen(eq=False)
class Lowest:
    x: Vector
    f: float
    g: Vector
    criterion: float
    source: int  # the number of its simulation


def lowest_with(earlier: Lowest | None, now: Progress) -> Lowest | None:
    """As the run is about to go uphill. Under nonlinear rows, merit/ keeps the best point."""
    if earlier is not None or now.nonlinear is not None:
        return earlier
    return Lowest(now.x.copy(), now.f, now.g.copy(), now.criterion, now.source)


def unless_passed(lowest: Lowest | None, now: Progress) -> Lowest | None:
    return lowest if lowest is not None and lowest.f < now.f else None
