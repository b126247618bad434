"""The quasi-Newton matrix that a finished run leaves, and that can start another."""

from typing import Any

import numpy as np

from modulopt.quasi_newton.recursion import Recursion, RecursionState
from modulopt.quasi_newton.state import RECORDS
from modulopt.running.result import InverseHessian
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import PathLike, Save, Snapshot, write_save
from modulopt.saving.traits import Traits, mismatch, pair_traits, space_traits

CONTENT = "an inverse Hessian"


class LimitedMemoryMatrix(InverseHessian):
    """The W of a recursion that will change no more."""

    def __init__(self, recursion: Recursion) -> None:
        self.recursion = recursion

    @property
    def pairs(self) -> int:
        return self.recursion.count

    def __matmul__(self, v: Any) -> Any:
        recursion, space = self.recursion, self.recursion.space
        with space.team.together():
            g, d = space.read_gradient(v, "v"), space.empty()
            recursion.direction(g, recursion.project(g), d)
        np.negative(d, out=d)
        return d.reshape(np.shape(v)) if space.is_plain else space.form.vector(d)

    def save(self, path: PathLike) -> None:
        recursion = self.recursion
        traits = {"content": CONTENT, **_traits(recursion)}
        snapshot = Snapshot(codec_of(recursion), recursion.state, recursion)
        with recursion.space.team.together():
            write_save(path, recursion.space, traits, snapshot)

    def __repr__(self) -> str:
        return f"InverseHessian(unknowns={self.recursion.space.size}, pairs={self.pairs})"


def _traits(recursion: Recursion) -> Traits:
    return pair_traits(recursion.preconditioner) | space_traits(recursion.space)


def codec_of(recursion: Recursion, *states: object) -> Codec:
    """The codec for a recursion's state, and for states like these of other parts."""
    return Codec(RECORDS, classes_in([recursion.preconditioner.start(recursion.space), *states]))


def refill(recursion: Recursion, state: RecursionState, save: Save) -> None:
    """Fill a new recursion from a save."""
    save.load_pairs(recursion, state.curvatures.size)
    recursion.restore(state)


def warm_up(recursion: Recursion, warm_start: object) -> None:
    """Fill a new run's recursion from `warm_start`, or refuse with the reason."""
    if not isinstance(warm_start, LimitedMemoryMatrix):
        raise TypeError(
            f"warm_start must be a result's inverse_hessian, not {type(warm_start).__name__}"
        )
    if problem := mismatch(_traits(warm_start.recursion), _traits(recursion)):
        raise ValueError(f"warm_start does not fit: {problem}")
    recursion.copy_from(warm_start.recursion)
