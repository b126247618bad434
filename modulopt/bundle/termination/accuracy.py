"""How small N1CV2's certificate is, measured with no norm of mixed units.

The certificate f(z) ≥ f(x) − E + ⟨G, z − x⟩ leaves a gap max(E, ‖G‖ R) within the distance R. A
tolerance that the user gives bounds that gap. The default one is relative, to one of the scales
below. They are built from the sensitivities Σ |∂f/∂xᵢ| typᵢ, as the smooth solvers' guard is.

A scale is multiplied by the default tolerance, 1e-6.
"""

import math
from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector, in_chunks
from modulopt.geometry.space import Space
from modulopt.stopping.condition import ratio

_OF_F = 0.1  # of 216 tuned runs of benchmarks.bundle_verdicts, none then ends 1e-5 off
_OF_FIRST_CHANGE = 1e-2  # for a start at the solution, from which f gains nothing
# A Gram matrix resolves G to about 1e-8 of the subgradients, so this is near its limit.
_ZERO = 1e-3
# Of |xᵢ|, which is its rounding. At 1e-2, a fit moved to 1e11 ends 11 times too high.
_LEAST_SHARE = 1e-6
_STUCK_OF_X = 1e-6  # the error of an exact simulator
_STUCK_OF_F = 5.0  # without it, 9 of 60 fits of Longley's table fail, within 4e-8 of their minima
# Without the test on each entry, 1 + |1e4 x₁ − 1| + |1e-4 x₂ − 1| converges at f = 2. The second
# constant is relative to the largest entry, and admits the rounding noise of a redundant row.
FALLEN, _ENTRY_NOISE = 1e-3, 1e-14


class Sensitivities(NamedTuple):
    """Σ |∂f/∂xᵢ| typᵢ at the centre, for three typical values."""

    size: float = math.nan  # |xᵢ|
    travel: float = math.nan  # |xᵢ − x0ᵢ|
    local: float = math.nan  # the lesser of the two, which fits both a far start and a far origin


def sensitivities(space: Space, x: Vector, x0: Vector, g: Vector) -> Sensitivities:
    """In a metric that is not diagonal, norms take the place of entries."""
    if (weights := space.metric.diagonal()) is None:
        slope, size, travel = space.measure([(v, "metric") for v in (g, x, x - x0)])
        return Sensitivities(*(slope * _typical(size, travel)).tolist())
    sums = np.zeros(3)
    for x_, x0_, g_, w_ in in_chunks(x, x0, g, np.broadcast_to(weights, x.shape)):
        sums += _typical(abs(x_), abs(x_ - x0_)) @ abs(w_ * g_)
    return Sensitivities(*space.allreduce(*sums.tolist()))


def _typical(size: Vector | float, travel: Vector | float) -> Vector:
    return np.array([size, travel, np.minimum(size, np.maximum(travel, _LEAST_SHARE * size))])


def unfallen_share(space: Space, aggregate: Vector, largest: Vector) -> float:
    """max |Gᵢ| / mᵢ, where mᵢ is the largest |gᵢ| so far.

    A variable in a tiny unit that has yet to move is invisible to ‖G‖ R, but not to this.
    """
    floor = _ENTRY_NOISE / FALLEN * space.norm(largest, "sup")
    return space.norm(aggregate / (largest + (floor or 1.0)), "sup")


class Scale(NamedTuple):
    """The gap may be `size` times the tolerance, provided that `proviso` is within it too."""

    size: float
    proviso: float = 0.0

    def criterion(self, gap: float) -> float:
        return max(ratio(gap, self.size), self.proviso)


class Centre(NamedTuple):
    """What is measured at the stability centre."""

    f: float
    gain: float  # f(x0) − f
    first_change: float  # in f, at the first trial that changed it
    sensitivity: Sensitivities
    rise: float  # what f might rise by, over the distance from x0

    def scales(self, stuck: bool) -> list[Scale]:
        """Those of the default test. Any one will do."""
        f, (size, travel, local) = abs(self.f), self.sensitivity
        varied = max(self.gain, _OF_FIRST_CHANGE * self.first_change)
        at_origin = 0.0 if stuck else ratio(size, _ZERO * travel)
        scales = [
            # |f|, or its observed variation, so that a constant in f does not loosen the test.
            Scale(_OF_F * (min(f, varied) or varied * (not size))),
            # f is 0, as nearly as x can show.
            Scale(_ZERO * local, ratio(f, _ZERO * local)),
            # x is 0 too, so that only the way from x0 gives a scale.
            Scale(_OF_F * self.rise, max(ratio(f, _ZERO * travel), at_origin)),
        ]
        if stuck:  # the subproblem has no digits left, so the rounding of x may be the limit
            rounding = _STUCK_OF_X * size
            scales += [
                Scale(_STUCK_OF_F * min(f, max(varied, rounding))),
                Scale(rounding, ratio(f, rounding)),
            ]
        return scales
