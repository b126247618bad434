"""The quasi-Newton matrix that a finished run leaves."""

import numpy as np
from numpy.typing import ArrayLike

from modulopt._arrays import Vector
from modulopt.compatibility import Traits, mismatch, pair_traits, space_traits
from modulopt.recursion import Recursion, RecursionState
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import PathLike, Save, write_save

CONTENT = "an inverse Hessian"


class InverseHessian:
    """The pairs and the preconditioner of a finished run: a warm start, and a matrix W.

    ``W @ g`` maps a gradient, for the solver's inner product, to a step. W never changes, and can
    start any number of runs. A few BFGS pairs make a good preconditioner but a poor estimate of a
    posterior covariance: do not read error bars from W.

    Examples
    --------
    >>> result = mo.M1QN3().minimize(lambda x: (2 * x @ x, 4 * x), [1.0, 2.0])
    >>> result.inverse_hessian @ [1.0, 2.0]
    array([0.25, 0.5 ])
    """

    def __init__(self, recursion: Recursion) -> None:
        self._recursion = recursion

    @property
    def pairs(self) -> int:
        """The number of pairs held."""
        return self._recursion.count

    def __matmul__(self, v: ArrayLike) -> Vector:
        """W v, in the shape of `v`. Under MPI every rank must call it, with its own slice."""
        recursion, space = self._recursion, self._recursion.space
        g, d = space.flatten(v, "v"), space.empty()
        recursion.direction(g, recursion.project(g), d)
        return np.negative(d, out=d).reshape(np.shape(v))

    __call__ = __matmul__

    def save(self, path: PathLike) -> None:
        """Save this state alone, for a solver's ``load_inverse_hessian``."""
        recursion = self._recursion
        traits, codec = {"content": CONTENT, **_traits(recursion)}, Codec(classes_of(recursion))
        write_save(path, recursion.space, traits, codec, recursion.state, recursion)

    def __repr__(self) -> str:
        return f"InverseHessian(unknowns={self._recursion.space.size}, pairs={self.pairs})"


def _traits(recursion: Recursion) -> Traits:
    return pair_traits(recursion.memory, recursion.preconditioner) | space_traits(recursion.space)


def classes_of(recursion: Recursion) -> list[type]:
    """The classes that a recursion's saved state may hold."""
    return [RecursionState, *classes_in(recursion.preconditioner.start(recursion.space))]


def refill(recursion: Recursion, state: RecursionState, save: Save) -> None:
    """Fill a new recursion from a save."""
    save.load_pairs(recursion, state.curvatures.size)
    recursion.restore(state)


def warm_up(recursion: Recursion, warm_start: object) -> None:
    """Fill a new run's recursion from `warm_start`, or refuse with the reason."""
    if not isinstance(warm_start, InverseHessian):
        raise TypeError(
            f"warm_start must be a result's inverse_hessian, not {type(warm_start).__name__}"
        )
    source = warm_start._recursion
    if problem := mismatch(_traits(source), _traits(recursion)):
        raise ValueError(f"warm_start does not fit: {problem}")
    recursion.copy_from(source)
