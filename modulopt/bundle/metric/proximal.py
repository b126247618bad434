"""The metric of the bundle method's proximal term."""

from collections.abc import Sequence

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from modulopt._arrays import Vector, positive_vector
from modulopt._returned import returned_vector
from modulopt._subclassing import Subclassable
from modulopt.geometry.space import Space
from modulopt.layouts.labels import Axes, labelled

_MOST_GROWTH = 10  # of τ, in one update


def _diagonal(value: ArrayLike | None) -> Vector | None:
    return None if value is None else positive_vector(value, "diagonal")


@frozen(eq=False)
class ProximalMetric(Subclassable):
    """N1CV2's preconditioner: steps are −τ D G, with τ learnt by the reversal update.

    Parameters
    ----------
    diagonal : array_like, optional
        D, in the orthonormal basis: about the square of each variable's scale. Only its shape
        matters, since τ sets its size. By default, the identity.

    Examples
    --------
    >>> scales = np.array([1.0, 1e3])
    >>> solver = mo.N1CV2(preconditioner=mo.ProximalMetric(scales**2))
    >>> solver.minimize(lambda x: (abs(x / scales).sum(), np.sign(x) / scales), [2, 5e3]).success
    True
    """

    axes: Axes | None = field(default=None, init=False, repr=False, eq=False)
    diagonal: Vector | None = labelled(_diagonal, None)

    def apply(self, space: Space, v: Vector) -> Vector:
        """D v, formed in `v`."""
        return v if self.diagonal is None else space.scale(v, np.multiply, self.diagonal)

    def update(self, tau: float, secants: Sequence[float]) -> float:
        """The τ for a new centre, from the one that led there.

        A subgradient g at z is the gradient of the Moreau-Yosida envelope at z + τ g. The secant
        equation between two such points asks for τ + ⟨v, d⟩ / ⟨v, D v⟩, where v is the difference
        of the subgradients. `secants` holds that quotient for each choice of v.
        """
        return min(tau + max([0.0, *secants]), _MOST_GROWTH * tau)


def times(metric: ProximalMetric, space: Space, v: Vector) -> Vector:
    """What its `apply` returns, checked."""
    return returned_vector(metric.apply(space, v), v.size, metric, "apply")
