"""The Taylor test.

Along a direction h, let φ(t) = f(x + t h), and let φ'(t) = ⟨g(x + t h), h⟩ be what g claims. Then

    (φ(t) − φ(0)) / t − (φ'(0) + φ'(t)) / 2

falls like t² if g is right, levels off if g is wrong, and grows like 1/t where noise in f rules.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, real_scalar
from modulopt.geometry.base import InnerProduct
from modulopt.geometry.box import Bounds, Box
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.space import Space, place
from modulopt.running.simulator import SimulationFailed, Simulator, evaluate

_STEPS = [10.0**-k for k in range(1, 10)]
_NOISY = 1e-10  # of f's size: far more than double precision explains
_ROUGH = 1e-4  # an agreement that still counts, if only rounding prevents a closer one


class GradientVerdict(enum.Enum):
    """What `check_gradient` finds."""

    CORRECT = "g is the gradient of f for this inner product."
    WRONG = (
        "g is not the gradient of f: the mismatch stays as the step shrinks. To find the faulty "
        "entries, give directions that are zero elsewhere."
    )
    DERIVATIVE = (
        "g holds the partial derivatives, not the gradient for this inner product. Wrap the "
        "simulator in modulopt.with_gradient."
    )
    NOISY = (
        "f is noisy, so g can be confirmed only as far as the table shows, and a solver will stall "
        "when its decreases reach the noise. Tighten the simulator's inner tolerances, compute in "
        "double precision, and leave any large constant out of f."
    )
    INCONCLUSIVE = (
        "The steps do not suit this f: too few succeeded, or even the shortest is too long. Give "
        "bounds, or a shorter direction."
    )


class TaylorRow(NamedTuple):
    """One step t: (φ(t) − φ(0)) / t, the mean slope that g claims, and their relative gap."""

    step: float
    quotient: float
    slope: float
    mismatch: float


@frozen(kw_only=True)
class GradientCheck:
    """The outcome of `check_gradient`. Print it for the table. It is true if g is correct.

    Attributes
    ----------
    verdict : GradientVerdict
        The finding.
    rows : tuple of named tuples
        The step, quotient, slope and mismatch of each simulation that succeeded.
    noise : float
        The size of the noise in f, if the verdict is CORRECT or NOISY; else NaN.
    """

    verdict: GradientVerdict
    rows: tuple[TaylorRow, ...]
    noise: float = math.nan

    def __bool__(self) -> bool:
        return self.verdict is GradientVerdict.CORRECT

    def __repr__(self) -> str:
        return f"GradientCheck({self.verdict.name})"

    def __str__(self) -> str:
        lines = [f"{'step':>7}{'slope from f':>18}{'slope from g':>18}{'mismatch':>10}"]
        lines += [f"{t:7.0e}{q:18.9e}{s:18.9e}{gap:10.1e}" for t, q, s, gap in self.rows]
        lines.append(f"{self.verdict.name}: {self.verdict.value}")
        if self.verdict is GradientVerdict.NOISY:
            lines.append(f"The noise in f is about {self.noise:.0e}.")
        return "\n".join(lines)


def check_gradient(
    fun: Simulator,
    x: ArrayLike,
    inner_product: InnerProduct | None = None,
    *,
    direction: ArrayLike | None = None,
    bounds: Bounds | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> GradientCheck:
    """Test g against f along one direction, in ten simulations whatever the size of x.

    Parameters
    ----------
    fun : callable
        The simulator, as a solver would get it.
    x : array_like
        Where to test. A general point is better than 0 or a minimiser, where terms vanish.
    inner_product : InnerProduct, optional
        The solver's. By default, Euclidean.
    direction : array_like, optional
        h, of which a tenth is the longest step. By default it is random, and as long as x.
    bounds : pair of array_like, optional
        As for a solver. No simulation leaves them.
    tolerance : float
        The relative error of the slope below which g counts as correct.
    seed : int
        Chooses the random direction.

    Examples
    --------
    >>> mo.check_gradient(rosenbrock, [-1.2, 1.0])
    GradientCheck(CORRECT)
    >>> mo.check_gradient(rosenbrock, [-1.2, 1.0], mo.DiagonalMetric([1, 9]))
    GradientCheck(DERIVATIVE)
    """
    metric = Euclidean() if inner_product is None else inner_product
    if not isinstance(metric, InnerProduct):
        raise TypeError(f"inner_product must be a modulopt.InnerProduct, not {metric!r:.60}")
    if not 0 < real_scalar(tolerance, "tolerance") < 1:
        raise ValueError(f"tolerance must lie in (0, 1), but is {tolerance}")
    with (team := metric.spread()[1]).together():
        space, origin = place(x, "x", lambda shape: Space(metric, shape, team=team))
        box = Box.checked(bounds, space)
        h = None if direction is None else space.flatten(direction, "direction")
        return _check(fun, space, box.project(origin), h, box, tolerance, seed)


def _check(
    fun: Simulator,
    space: Space,
    origin: Vector,
    h: Vector | None,
    box: Box,
    tolerance: float,
    seed: int,
) -> GradientCheck:
    if (answer := _simulate(fun, space, origin.copy())) is None:
        raise ValueError("the simulator fails at x, or its f or g is not finite there")
    f, g = answer
    h = _inside(_random_direction(space, origin, g, seed) if h is None else h, origin, box)
    if not 0 < space.norm(h, "sup") < math.inf:
        raise ValueError("direction must be finite, and not zero or wholly blocked by the bounds")

    def slopes(g: Vector) -> Vector:
        """φ' if g is a gradient, and if it holds the partial derivatives."""
        return np.array(space.total(space.share(g, h), float(g.dot(h))))

    start, readings = slopes(g), (list[TaylorRow](), list[TaylorRow]())
    for step in _STEPS:
        if (answer := _simulate(fun, space, box.project(origin + step * h))) is not None:
            for rows, a, b in zip(readings, start, slopes(answer[1]), strict=True):
                rows.append(_row(step, (answer[0] - f) / step, float(a), float(b)))
    return _judge(*readings, f, tolerance)


def _simulate(fun: Simulator, space: Space, x: Vector) -> tuple[float, Vector] | None:
    try:
        told, gradient = evaluate(fun, x.reshape(space.shape))
        f, g = real_scalar(told, "f"), space.flatten(gradient, "g")
    except SimulationFailed:
        f, g = math.nan, x
    failed = not (math.isfinite(f) and space.finite_here(g))
    failures, f = space.total(failed, f if space.team.rank == 0 else 0.0)
    return None if failures else (f, g)


def _random_direction(space: Space, x: Vector, g: Vector, seed: int) -> Vector:
    """Isotropic in the metric where it has a basis, and leaning on g so as to have a slope."""
    h = np.random.default_rng([seed, space.team.rank]).standard_normal(space.size)
    if (basis := space.metric.basis()) is not None:
        h = np.array(basis.ctcab(h), float)
    if g_norm := space.norm(g):
        lean = space.norm(h) / math.sqrt(space.total(space.size)[0])
        h += math.copysign(lean, space.dot(g, h)) * (g / g_norm)
    return h * ((space.norm(x, "two") or 1.0) / space.norm(h, "two"))


def _inside(h: Vector, x: Vector, box: Box) -> Vector:
    """`h`, with the entries that would leave the box turned round, or else shortened."""
    low, high = (box.lower - x) / _STEPS[0], (box.upper - x) / _STEPS[0]
    forward, backward = np.clip(h, low, high), np.clip(-h, low, high)
    return np.where(abs(backward) > abs(forward), backward, forward)


def _row(step: float, quotient: float, first: float, last: float) -> TaylorRow:
    slope, size = (first + last) / 2, max(abs(quotient), abs(first), abs(last))
    return TaylorRow(step, quotient, slope, abs(quotient - slope) / size if size else 0.0)


def _plateau(rows: Sequence[TaylorRow]) -> float | None:
    """The mismatch where three steps in a row give one gap. A flat f may just be rounded."""
    moving = [row for row in rows if row.quotient] or rows
    for k in reversed(range(len(moving) - 2)):
        gaps = [row.quotient - row.slope for row in moving[k : k + 3]]
        if all(abs(gap - gaps[1]) < 0.3 * abs(gaps[1]) for gap in gaps):
            # A kink close to x spoils only the steps that cross it.
            return min(row.mismatch for row in moving[k + 1 :])
    return None


def _judge(
    rows: list[TaylorRow], as_derivative: list[TaylorRow], f: float, tolerance: float
) -> GradientCheck:
    def found(verdict: GradientVerdict, noise: float = math.nan) -> GradientCheck:
        return GradientCheck(verdict=verdict, rows=tuple(rows), noise=noise)

    if len(rows) < 3:
        return found(GradientVerdict.INCONCLUSIVE)
    best, level = min(rows, key=lambda row: row.mismatch), _plateau(rows)
    if level is not None:
        other = min(row.mismatch for row in as_derivative)
        if other < level / 100 and (_plateau(as_derivative) or 0) <= tolerance:
            return found(GradientVerdict.DERIVATIVE)
        if level > tolerance:
            return found(GradientVerdict.WRONG)
    if best is rows[-1] and best.mismatch > _ROUGH:
        return found(GradientVerdict.INCONCLUSIVE)
    shorter = [row for row in rows if row.step < best.step] or [best]
    noise = max(abs(row.quotient - row.slope) * row.step for row in shorter)
    if level is not None:  # the gap is then g's small error, and not noise
        noise = abs(rows[-1].quotient - rows[-1].slope) * rows[-1].step
    size = abs(f) + max(abs(row.slope) for row in shorter)
    clean = noise <= _NOISY * size and best.mismatch <= max(tolerance, _ROUGH)
    return found(GradientVerdict.CORRECT if clean else GradientVerdict.NOISY, noise)
