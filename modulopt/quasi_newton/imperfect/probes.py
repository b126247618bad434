"""Probes: steps of conjugate gradients from an x that stays put, before x is accepted.

A run can settle while some variable has never been seen by the norm of g, as the intercept of a
trend in Julian days is not. So the probes weigh each variable by Gᵢ, the largest |gᵢ| so far:

    p = −Vᵀ G⁻² V g,   with V = Π (I − y sᵀ / ⟨y, s⟩) over the probes that went before.

A probe objects if the parabola along it promises a real decrease.
"""

import math

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.stopping.guard import RELATIVE_STEP_TOL
from modulopt.stopping.typical import TypicalValues, by_entries, largest_by_groups

REAL_GAIN = 1e-6  # of |f|
# The fall of the largest entry of g, over that of the entry which has fallen least. With the second
# at every iterate, logistic fits take 4% more simulations. After a failed search the largest entry
# may be rounding, and with the first there, 1 of 600 trends in dates is a false success.
UNSEEN = 1e-3
UNSEEN_IN_NOISE = 1e-2
BEFORE_ACCEPTING = 10  # with 3, fits fail from n = 4 on
AT_THE_START = 3
_ROOM = 2**20  # entries. Beyond them only the last probe is kept, as in plain conjugate gradients


def slopes_by_groups(space: Space, derivative: Vector) -> Vector:
    """The largest partial derivative of each group, in the units of a diagonal metric."""
    roots = _roots(space)
    return largest_by_groups(space, derivative / roots if np.ndim(roots) else derivative)


def _roots(space: Space) -> Vector | float:
    weights = space.metric.diagonal()
    return np.sqrt(weights) if isinstance(weights, np.ndarray) else 1.0


def is_short(descent: float, sensitivity: float) -> bool:
    """Whether a step with this −⟨g, s⟩ is short, by the mean of its relative entries.

    A start has no ranges to go by, and the largest entry would be that of a variable near 0.
    """
    return descent <= RELATIVE_STEP_TOL * sensitivity


def hides_a_variable(space: Space, present: Vector, largest: Vector, unseen: float) -> bool:
    """Whether ‖g‖ has fallen far more than some entry has. Both are |g|, by groups."""
    shares = present / np.where(largest > 0, largest, np.inf)
    own = [float(v.max(initial=0)) for v in (present, largest, shares)]
    steepest, ever, unfallen = space.comm.reduce([], own)
    return 0 < steepest <= unseen * unfallen * ever


@define
class Probes:
    """A series of probes, of which `point` is pending."""

    left: int
    at_start: bool
    sensitivity: float  # S
    free: Vector  # the mask of the variables that take part
    largest: Vector  # G, by groups
    residual: Vector  # V g, in partial derivatives
    point: Vector
    pairs: list[list[Vector]] = Factory(list)  # s and y, the oldest first

    def aim(self, space: Space, now: Progress, typical: TypicalValues, longest: float) -> bool:
        """Choose the next point, no farther than `longest`. Say whether there is one."""
        if not self.left:
            return False
        self.left -= 1
        largest = by_entries(space, np.where(self.largest > 0, self.largest, np.inf))
        largest = largest * _roots(space)
        p = -self.residual / largest / largest
        for s, y in reversed(self.pairs):
            p -= space.pairing(y, p) / space.pairing(y, s) * s
        length = typical.measure(now.g, [p])[1].upper
        if not 0 < length < math.inf:
            return False
        p *= min(RELATIVE_STEP_TOL / length, longest / 2 / space.norm(p, "sup"))
        self.point = now.region.project((now.x + p).astype(space.dtype))
        return space.differ(self.point, now.x)

    def take(self, space: Space, now: Progress, g: Vector) -> Vector | None:
        """Learn from the gradient at the point. If it objects, return the step that it advises."""
        s = self.point - now.x
        y = np.where(self.free, space.derivative(g - now.g), 0)
        shares = space.local_dot(now.g, s), float(y @ s), float(self.residual @ s)
        slope, curvature, left = space.allreduce(*shares)
        if not 0 < abs(curvature) < math.inf:
            self.left = 0
            return None
        kept = max(1, _ROOM // (2 * int(space.allreduce(space.size)[0])))
        self.pairs = [*self.pairs, [s, y]][-kept:]
        self.residual = self.residual - left / curvature * y
        gain = slope * slope / (2 * abs(curvature))
        is_near = curvature > 0 and is_short(2 * gain, self.sensitivity)  # and no saddle
        if gain <= REAL_GAIN * abs(now.f) and (is_near or not self.at_start):
            return None
        step = abs(slope / curvature)
        if now.f and slope:
            step = min(step, abs(now.f / slope))
        return np.asarray(s * -math.copysign(step, slope))
