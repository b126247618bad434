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
from modulopt.stopping.condition import Condition, ratio

_OF_F = 0.1  # of 216 tuned runs of benchmarks.bundle_verdicts, none then ends 1e-5 off
_OF_NOISE = 0.5  # on greedy knapsacks this saves an eighth to a third of the calls
_OF_FIRST_CHANGE = 1e-2  # for a start at the solution, from which f gains nothing
# A Gram matrix resolves G to about 1e-8 of the subgradients, so this is near its limit.
_ZERO = 1e-3
# Of |xᵢ|, which is its rounding. At 1e-2, a fit moved to 1e11 ends 11 times too high.
_LEAST_SHARE = 1e-6
_STUCK_OF_X = 1e-6  # the error of an exact simulator
_STUCK_OF_F = 5.0  # without it, 9 of 60 fits of Longley's table fail, within 4e-8 of their minima
# Without the test on each entry, 1 + |1e4 x₁ − 1| + |1e-4 x₂ − 1| converges at f = 2. The second
# constant is relative to the largest entry, and admits the rounding noise of a redundant row.
FALLEN = 1e-3
_ENTRY_NOISE = 1e-14
# The intercept of a trend in dates is unseen, and its entry falls to 1e-5 with no step along it.
_UNSEEN = 1e-3
_FALLEN_IF_UNSEEN = 1e-7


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


def fallen_entries(space: Space, aggregate: Vector, largest: Vector, thorough: bool) -> Condition:
    """On max |Gᵢ| / mᵢ, where mᵢ is the `largest` |gᵢ| so far.

    A variable in a tiny unit that has yet to move is invisible to ‖G‖ R, but not to this.
    """
    usual = _fallen(space, aggregate, largest, FALLEN)
    if not usual or (unseen := unseen_entries(space, aggregate, largest, thorough)):
        return usual
    return unseen


def unseen_entries(space: Space, aggregate: Vector, largest: Vector, thorough: bool) -> Condition:
    """Those in tiny units must fall much further; unless `thorough`, only where ‖G‖ has."""
    steepest, ever = space.measure([(aggregate, "sup"), (largest, "sup")])
    share = _fallen(space, aggregate, largest, FALLEN).value
    asked = thorough or steepest <= _UNSEEN * share * ever
    entries = aggregate * (largest <= _UNSEEN * ever) * asked
    return _fallen(space, entries, largest, _FALLEN_IF_UNSEEN)


def _fallen(space: Space, entries: Vector, largest: Vector, limit: float) -> Condition:
    floor = _ENTRY_NOISE / limit * space.norm(largest, "sup")
    share = space.norm(entries / (largest + (floor or 1.0)), "sup")
    return Condition("an entry of the aggregate subgradient over its largest", share, limit)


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
    distance: float  # ‖x − x0‖
    most_to_gain: float  # over that distance, at the slope here
    underflows: bool  # ‖g‖ is too small to be squared
    noise: float = 0.0  # by which f may be too low here, as the user has declared
    scales: tuple[Scale, ...] = (Scale(1.0),)  # of the gap. Any one will do
    tolerance_scale: float = 1.0  # the largest of them whose proviso is met
    excused_error: float = 0.0  # the part of E that the default test puts down to that noise
    wanted_gap: float = 0.0  # what relative_gap allows

    def criterion(self, gap: float) -> float:
        return min(scale.criterion(gap) for scale in self.scales)

    def with_relative_scales(self, tolerance: float, stuck: bool) -> "Centre":
        scales = self.relative_scales(stuck)
        largest = max(scale.size for scale in scales if scale.proviso <= tolerance)
        excused = _OF_NOISE * min(self.noise, self.gain)
        return self._replace(scales=scales, tolerance_scale=largest, excused_error=excused)

    def allowed_gap(self, tolerance: float) -> float:
        """In the units of f."""
        return max(tolerance * self.tolerance_scale, self.wanted_gap)

    def relative_scales(self, stuck: bool) -> tuple[Scale, ...]:
        """Those of the default test."""
        f = abs(self.f)
        size, travel, local = self.sensitivity
        varied = max(self.gain, _OF_FIRST_CHANGE * self.first_change)
        # |f|, or its observed variation, so that a constant in f does not loosen the test.
        size_of_f = min(f, varied)
        if not size_of_f and not size:
            size_of_f = varied
        of_f = Scale(_OF_F * size_of_f)
        # f is 0, as nearly as x can show.
        f_is_zero = Scale(_ZERO * local, ratio(f, _ZERO * local))
        # x is 0 too, so that only the way from x0 gives a scale.
        off_origin = 0.0 if stuck else ratio(size, _ZERO * travel)
        x_is_zero = Scale(_OF_F * self.rise, max(ratio(f, _ZERO * travel), off_origin))
        if not stuck:
            return of_f, f_is_zero, x_is_zero
        # New cuts no longer change the subproblem, so the rounding of x may be the limit.
        rounding = _STUCK_OF_X * size
        loosely_of_f = Scale(_STUCK_OF_F * min(f, max(varied, rounding)))
        f_is_rounding = Scale(rounding, ratio(f, rounding))
        return of_f, f_is_zero, x_is_zero, loosely_of_f, f_is_rounding


UNMEASURED = Centre(
    f=math.nan,
    gain=math.nan,
    first_change=0.0,
    sensitivity=Sensitivities(),
    rise=math.nan,
    distance=0.0,
    most_to_gain=math.inf,
    underflows=False,
)
