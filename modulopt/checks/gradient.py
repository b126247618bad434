"""The Taylor test.

Along a direction h, let φ(t) = f(x + t h), and let φ'(t) = ⟨g(x + t h), h⟩ be what g claims. Then

    (φ(t) − φ(0)) / t − (φ'(0) + φ'(t)) / 2

falls like t² if g is right, levels off if g is wrong, and grows like 1/t where noise in f rules.
"""

import enum
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from modulopt._arrays import Vector, real_scalar
from modulopt.checks.jacobian import Recorder
from modulopt.constraints.box import Bounds, Box
from modulopt.geometry.base import InnerProduct
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.placing import make_space
from modulopt.geometry.space import Space
from modulopt.layouts.trees import leaves_of
from modulopt.parallel.agreement import require_same
from modulopt.running.simulator import SimulationFailed, Simulator, answer_at

_STEPS = [10.0**-k for k in range(1, 16)]
_USUAL = 9  # of them. The others serve an f that varies on a far smaller scale than x's
_ALIKE = 0.3
_ABOVE_NOISE = 4  # a float32 f has rounded slopes that look level, but only within its noise
_NOISY = 1e-10  # of f's size: far more than double precision explains
_ROUGH = 1e-4  # an agreement that still counts, if only rounding prevents a closer one
_WORST_FIRST = "WRONG", "CONJUGATE", "DERIVATIVE", "INCONCLUSIVE", "NOISY", "CORRECT"
_MADE_THE_POINT = (
    "check_gradient simulates at x, and at points up to a tenth of its length away. Its arguments "
    "bounds and scale keep those within the model's domain."
)
_NO_DIRECTION = "direction must be finite, and not zero or wholly blocked by the bounds"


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
    CONJUGATE = (
        "g is the complex conjugate of the gradient ∂f/∂Re + i ∂f/∂Im, as JAX's is. Return its "
        "conjugate."
    )
    NOISY = (
        "f is noisy, so g can be confirmed only as far as the table shows, and a solver will stall "
        "when its decreases reach the noise. Tighten the simulator's inner tolerances, compute in "
        "double precision, and leave any large constant out of f. A cache that takes a nearby x "
        "for the last one has the same effect."
    )
    INCONCLUSIVE = (
        "The steps do not suit this f: too few succeeded, or even the shortest is too long. Give "
        "bounds, or a shorter direction."
    )


_MISTAKES = GradientVerdict.DERIVATIVE, GradientVerdict.CONJUGATE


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
    fields : dict
        If x has named fields, the check of each. The other attributes are then the worst one's.
    constraints : dict
        The check of each row of the nonlinear constraints, under (its constraint's place, its own).
        If one is worse than that of g, `verdict` is its verdict, and `rows` is still g's.
    """

    verdict: GradientVerdict
    rows: tuple[TaylorRow, ...]
    noise: float = math.nan
    fields: dict[Any, "GradientCheck"] = field(factory=dict, hash=False)
    constraints: dict[tuple[int, int], "GradientCheck"] = field(factory=dict, hash=False)

    def __bool__(self) -> bool:
        return self.verdict is GradientVerdict.CORRECT

    def __repr__(self) -> str:
        each = [f", {name}={check.verdict.name}" for name, check in self.fields.items()]
        each += [f", {name}={check.verdict.name}" for name, check in self._faulty_rows()]
        return f"GradientCheck({self.verdict.name}{''.join(each)})"

    def _faulty_rows(self) -> list[tuple[str, "GradientCheck"]]:
        rows = self.constraints.items()
        return [(f"row {row} of constraints[{k}]", check) for (k, row), check in rows if not check]

    def __str__(self) -> str:
        if self.fields:
            return "\n\n".join(f"Field {name}\n{check}" for name, check in self.fields.items())
        if faulty := [
            (name, row) for name, row in self._faulty_rows() if row.verdict is self.verdict
        ]:
            return "\n\n".join(f"With {name} as f\n{check}" for name, check in faulty)
        lines = [f"{'step':>7}{'slope from f':>18}{'slope from g':>18}{'mismatch':>10}"]
        lines += [f"{t:7.0e}{q:18.9e}{s:18.9e}{gap:10.1e}" for t, q, s, gap in self.rows]
        lines.append(f"{self.verdict.name}: {self.verdict.value}")
        if self.verdict is GradientVerdict.NOISY:
            lines.append(f"The noise in f is about {self.noise:.0e}.")
        return "\n".join(lines)


def check_gradient(
    fun: Simulator,
    x: Any,
    inner_product: InnerProduct | None = None,
    *,
    direction: Any = None,
    bounds: Bounds | None = None,
    scale: Any = None,
    constraints: Any = None,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> GradientCheck:
    """Test g against f along one direction, in ten simulations whatever the size of x.

    It takes up to six more if f varies on a far smaller scale than x, as a barrier does near its
    wall. Named fields are tested one by one, in nine simulations each.

    Parameters
    ----------
    fun : callable
        The simulator, as a solver would get it.
    x : array_like, xarray.Dataset or a tree
        Where to test. A general point is better than 0 or a minimiser, where terms vanish.
    inner_product : InnerProduct, optional
        The solver's. By default, Euclidean.
    direction : array_like, optional
        h, of which a tenth is the longest step. By default it is random, and as long as x, or
        of the size of `scale`.
    bounds, scale : optional
        As for a solver. No simulation leaves the bounds.
    constraints : optional
        As for a solver. Each row of a nonlinear one's Jacobian is tested too, at the same points.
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
    with (comm := metric.local_part()[1]).together():
        space, origin = make_space(x, "x", partial(Space, metric, team=comm), scale)
        require_same(comm, {"the fields of x": str(list(space.layout.spans))})
        box = Box.checked(bounds, space)
        fun = Recorder(fun, constraints, space, box.project(origin))
        if (answer := _simulate(fun, space, origin.copy())) is None:
            raise ValueError("the simulator fails at x, or its f or g is not finite there")
        if not space.layout.spans:
            given = None if direction is None else space.flatten(direction, "direction")
            h = (
                _random_direction(space, origin, answer[1], slice(None), seed)
                if given is None
                else given
            )
            return _check(fun, space, origin, answer, _inside(h, origin, box), box, tolerance)
        found = {
            name: _check(fun, space, origin, answer, h, box, tolerance)
            for name, h in _field_directions(space, origin, answer[1], direction, box, seed)
        }
    if not found:
        raise ValueError(_NO_DIRECTION)
    worst = _worst(found.values())
    rows = {
        row: _worst(one.constraints[row] for one in found.values()) for row in worst.constraints
    }
    return evolve(worst, fields=found, constraints=rows)


def _worst(checks: Iterable[GradientCheck]) -> GradientCheck:
    return min(checks, key=lambda check: _WORST_FIRST.index(check.verdict.name))


def _field_directions(
    space: Space, x: Vector, g: Vector, direction: Any, box: Box, seed: int
) -> Iterator[tuple[Any, Vector]]:
    """A direction within each field, but for those that cannot move."""
    given = None
    if direction is not None:
        whole = any(np.iscomplexobj(leaf) for _, leaf in leaves_of(direction))
        given = (
            space.flatten(direction, "direction")
            if whole
            else space.layout.entries(direction, "direction", 0.0)
        )
    for name, span in space.layout.spans.items():
        h = np.zeros(space.size)
        if given is not None:
            h[span] = np.broadcast_to(given, space.size)[span]
        elif space.any(span.stop > span.start):
            h = _random_direction(space, x, g, span, seed)
        if space.norm(h := _inside(h, x, box), "sup") != 0:
            yield name, h


def _check(
    fun: Recorder,
    space: Space,
    origin: Vector,
    there: tuple[float, Vector],
    h: Vector,
    box: Box,
    tolerance: float,
) -> GradientCheck:
    f, g = there
    if not 0 < space.norm(h, "sup") < math.inf:
        raise ValueError(_NO_DIRECTION)

    mirrored = h.copy()
    mirrored[space.layout.imaginary()] *= -1

    def slopes(g: Vector) -> Vector:
        """φ' if g is a gradient, and then if it is each of `_MISTAKES`."""
        as_derivative = float(space.unscaled(g).dot(h))
        return np.array(
            space.allreduce(space.local_dot(g, h), as_derivative, space.local_dot(g, mirrored))
        )

    start, readings = slopes(g), [list[TaylorRow]() for _ in range(3)]
    of_rows = {
        (k, row): list[TaylorRow]() for k, at in fun.at_x.items() for row in range(at.values.size)
    }
    for count, step in enumerate(_STEPS):
        if count >= _USUAL and not _needs_shorter_steps(readings[0], start[0], tolerance):
            break
        if (answer := _simulate(fun, space, box.project(origin + step * h))) is not None:
            for rows, a, b in zip(readings, start, slopes(answer[1]), strict=True):
                rows.append(_row(step, (answer[0] - f) / step, float(a), float(b)))
            for place, *changes in fun.last():
                of_rows[place].append(_row(step, *(change / step for change in changes)))
    of_g = _judge(readings[0], readings[1:], f, tolerance)
    others = {
        (k, row): _judge(rows, [], fun.at_x[k].values[row], tolerance)
        for (k, row), rows in of_rows.items()
    }
    return evolve(of_g, verdict=_worst([of_g, *others.values()]).verdict, constraints=others)


def _needs_shorter_steps(rows: Sequence[TaylorRow], slope: float, tolerance: float) -> bool:
    """Whether too few steps have succeeded, the last outran the `slope` at x, or the gap falls."""
    if len(rows) < 3 or abs(rows[-1].slope) < 0.9 * abs(slope):
        return True
    first, _, last = (abs(row.quotient - row.slope) for row in rows[-3:])
    return rows[-1].mismatch > tolerance / 100 and last < 0.7 * first


def _simulate(fun: Simulator, space: Space, x: Vector) -> tuple[float, Vector] | None:
    try:
        f, g = answer_at(fun, space, x)
    except SimulationFailed:
        f = math.nan
    except Exception as error:
        error.add_note(_MADE_THE_POINT)
        raise
    failures, f = space.allreduce(math.isnan(f), f if space.comm.rank == 0 else 0.0)
    return None if failures else (f, g.copy())


def _random_direction(space: Space, x: Vector, g: Vector, span: slice, seed: int) -> Vector:
    """Isotropic in the metric where it has a basis, and leaning on g so as to have a slope."""
    h = np.random.default_rng([seed, space.comm.rank]).standard_normal(space.size)
    if (basis := space.metric.basis()) is not None:
        h = np.array(basis.ctcab(h), float)
    within = np.zeros(space.size, bool)
    within[span] = True
    h, g, like = (v * within for v in (h, g, x if space.scales is None else space.scales))
    if g_norm := space.norm(g):
        lean = space.norm(h) / math.sqrt(space.allreduce(int(within.sum()))[0])
        h += math.copysign(lean, space.dot(g, h)) * (g / g_norm)
    return np.asarray(h * ((space.norm(like, "two") or 1.0) / space.norm(h, "two")))


def _inside(h: Vector, x: Vector, box: Box) -> Vector:
    """`h`, with the entries that would leave the box turned round, or else shortened."""
    low, high = (box.lower - x) / _STEPS[0], (box.upper - x) / _STEPS[0]
    forward, backward = np.clip(h, low, high), np.clip(-h, low, high)
    return np.where(abs(backward) > abs(forward), backward, forward)


def _row(step: float, quotient: float, first: float, last: float) -> TaylorRow:
    slope, size = (first + last) / 2, max(abs(quotient), abs(first), abs(last))
    return TaylorRow(step, quotient, slope, abs(quotient - slope) / size if size else 0.0)


def _are_alike(three: list[float]) -> bool:
    return all(abs(value - three[1]) < _ALIKE * abs(three[1]) for value in three)


def _plateau(rows: Sequence[TaylorRow]) -> float | None:
    """The mismatch where three steps in a row give one gap. A flat f may just be rounded."""
    moving = [row for row in rows if row.quotient] or rows
    for k in reversed(range(len(moving) - 2)):
        gaps = [row.quotient - row.slope for row in moving[k : k + 3]]
        shorter = (row for row in rows if row.step < moving[k + 2].step)
        noise = max((abs(row.quotient - row.slope) * row.step for row in shorter), default=0.0)
        visible = abs(gaps[1]) * moving[k + 1].step > _ABOVE_NOISE * noise
        shares = [
            math.copysign(row.mismatch, gap) for row, gap in zip(moving[k:], gaps, strict=False)
        ]
        if visible and (_are_alike(gaps) or (_are_alike(shares) and abs(shares[1]) < _ALIKE)):
            # A kink close to x spoils only the steps that cross it.
            return min(row.mismatch for row in moving[k + 1 :])
    return None


def _judge(
    rows: list[TaylorRow], mistaken: list[list[TaylorRow]], f: float, tolerance: float
) -> GradientCheck:
    def found(verdict: GradientVerdict, noise: float = math.nan) -> GradientCheck:
        return GradientCheck(verdict=verdict, rows=tuple(rows), noise=noise)

    if len(rows) < 3:
        return found(GradientVerdict.INCONCLUSIVE)
    best, level = min(rows, key=lambda row: row.mismatch), _plateau(rows)
    if level is not None:
        for mistake, others in zip(_MISTAKES, mistaken, strict=False):
            other = min(row.mismatch for row in others)
            if other < level / 100 and (_plateau(others) or 0) <= tolerance:
                return found(mistake)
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
