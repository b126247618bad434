"""Nonlinear constraints as users write them, and the reading of their values and Jacobians."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from attrs import define, field, frozen

from modulopt._arrays import EPSILON, Matrix, Vector, real_array
from modulopt._subclassing import Subclassable
from modulopt.constraints.reading import read_limits, read_matrix
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.parallel.agreement import require_same

Function = Callable[[Any], Any]

_PAIR = "the pair (values, jacobian)"


@frozen(eq=False)
class NonlinearConstraint(Subclassable):
    """lower ≤ c(x) ≤ upper, for the ``constraints`` of M1QN3 and VA35. Trials may violate it.

    Parameters
    ----------
    c : callable or None
        Maps x to (values, jacobian): one number or several, and their partial derivatives, in any
        form that `LinearConstraint` takes for A. It is called once, right after the simulator and
        at the same x, and may fail as that may. With None, ``tell`` takes the pair.
    lower, upper : float or array_like, optional
        One limit for all the values, or one for each. None or ±inf is no limit.

    Examples
    --------
    >>> disc = mo.NonlinearConstraint(lambda x: (x @ x, 2 * x), upper=2)
    >>> result = mo.M1QN3().minimize(lambda x: (x.sum(), np.ones(2)), [1.0, 0], constraints=[disc])
    >>> result.x.round(5), result.multipliers[0].round(5)
    (array([-1., -1.]), array([0.5]))
    """

    c: Function | None = field()
    lower: Any = None
    upper: Any = None

    @c.validator
    def _require_function(self, _: Any, c: Any) -> None:
        if c is not None and not callable(c):
            raise TypeError(f"c must be a function of x, or None, not {c!r:.60}")


def is_nonlinear(constraint: Any) -> bool:
    is_scipys = all(hasattr(constraint, name) for name in ("fun", "jac", "lb", "ub"))
    return is_scipys or isinstance(constraint, NonlinearConstraint)


def nonlinear_among(constraints: Sequence[Any]) -> dict[int, NonlinearConstraint]:
    """By their places in the list, and as modulopt's own."""
    return {k: _as_own(each, k) for k, each in enumerate(constraints) if is_nonlinear(each)}


def _as_own(constraint: Any, place: int) -> NonlinearConstraint:
    if isinstance(constraint, NonlinearConstraint):
        return constraint
    if not callable(constraint.jac):
        raise ValueError(
            f"constraints[{place}] has no function for its jac. To have that estimated by "
            "differences, call scipy.optimize.minimize(..., method=solver)"
        )
    return NonlinearConstraint(
        lambda x: (constraint.fun(x), constraint.jac(x)), constraint.lb, constraint.ub
    )


@define(eq=False)
class Linearisation:
    """All the nonlinear rows at one point. Under MPI the columns are this rank's."""

    values: Vector
    jacobian: Matrix
    counts: list[int]  # the rows of each constraint
    epsilon: float = EPSILON  # the precision in which the values came


@define(eq=False)
class NonlinearRows:
    """The limits of the constraints, and where they stand at the iterate."""

    places: list[int]  # in the user's list
    lowers: list[Vector]  # for each constraint: one entry, or one for each of its rows
    uppers: list[Vector]
    here: Linearisation | None = None

    @classmethod
    def of(
        cls, constraints: dict[int, NonlinearConstraint], space: Space
    ) -> "NonlinearRows | None":
        limits = [
            read_limits(each.lower, each.upper, f"constraints[{k}]")
            for k, each in constraints.items()
        ]
        stated = [(k, *map(list, sides)) for k, sides in zip(constraints, limits, strict=True)]
        require_same(space.comm, {"the limits of nonlinear constraints": str(stated)})
        if not limits:
            return None
        return cls(list(constraints), [side for side, _ in limits], [side for _, side in limits])

    def limits(self, at: Linearisation) -> tuple[Vector, Vector]:
        """The lower and the upper one of each row."""
        lower = np.hstack(list(map(np.broadcast_to, self.lowers, at.counts)))
        upper = np.hstack(list(map(np.broadcast_to, self.uppers, at.counts)))
        return lower, upper

    def violations(self, at: Linearisation) -> Vector:
        lower, upper = self.limits(at)
        return np.asarray(abs(at.values - at.values.clip(lower, upper)))

    def split(self, of_rows: Vector | None) -> list[Vector]:
        """A new array for each constraint, of NaN if nothing is known."""
        counts = [side.size for side in self.lowers] if self.here is None else self.here.counts
        if of_rows is None:
            return [np.full(count, np.nan) for count in counts]
        ends = accumulate(counts)
        return [of_rows[end - k : end].copy() for k, end in zip(counts, ends, strict=True)]

    def read(self, answers: Any, layout: Layout) -> Linearisation | None:
        """One answer for each constraint, copied; or None if one of them is not finite."""
        if not isinstance(answers, list | tuple) or len(answers) != len(self.places):
            raise TypeError(
                f"constraints must be a list with {_PAIR} of each nonlinear constraint, of which "
                f"the run has {len(self.places)}, not {answers!r:.60}"
            )
        parts = []
        for k, answer in enumerate(answers):
            if (part := read_answer(answer, f"constraints[{self.places[k]}]", layout)) is None:
                return None
            self._require_count(k, part.values.size)
            parts.append(part)
        return Linearisation(
            np.hstack([part.values for part in parts]),
            np.vstack([part.jacobian for part in parts]),
            [part.values.size for part in parts],
            max(part.epsilon for part in parts),
        )

    def _require_count(self, k: int, count: int) -> None:
        name = f"constraints[{self.places[k]}]"
        if self.lowers[k].size not in (1, count):
            raise ValueError(f"{name} has {count} values, but {self.lowers[k].size} limits")
        if self.here is not None and self.here.counts[k] != count:
            raise ValueError(f"{name} has {count} values here, but had {self.here.counts[k]} at x0")


def read_answer(answer: Any, name: str, layout: Layout) -> Linearisation | None:
    """One constraint's. If its values are not finite, its Jacobian is not read."""
    if not isinstance(answer, list | tuple) or len(answer) != 2:
        raise TypeError(f"{name} must give {_PAIR}, not {answer!r:.60}")
    values = real_array(answer[0], f"the values of {name}").astype(float).ravel()
    if not np.isfinite(values).all():
        return None
    jacobian = read_matrix(answer[1], f"the Jacobian of {name}", layout)
    if len(jacobian) != values.size:
        raise ValueError(
            f"{name} has {values.size} values, but its Jacobian has {len(jacobian)} rows"
        )
    if not np.isfinite(jacobian).all():
        return None
    is_single = np.asarray(answer[0]).dtype == np.float32
    epsilon = float(np.finfo(np.float32).eps) if is_single else EPSILON
    return Linearisation(values, jacobian, [values.size], epsilon)
