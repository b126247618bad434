"""The quasi-Newton matrix that a finished run leaves, and that can start another."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from modulopt._warnings import warn_renamed
from modulopt.geometry.operators import checked_map
from modulopt.geometry.space import Space
from modulopt.preconditioners.base import Preconditioner
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix, LBFGSState
from modulopt.quasi_newton.state import RECORDS
from modulopt.quasi_newton.upgrade import upgrade_pairs
from modulopt.running.result import InverseHessian
from modulopt.saving.codec import Codec, classes_in
from modulopt.saving.saves import PathLike, Save, Snapshot, write_save
from modulopt.saving.signature import (
    Signature,
    carried_over,
    mismatch,
    pair_signature,
    space_signature,
)

CONTENT = "an inverse Hessian"
_ONLY_A_WARM_START = (
    "mapped pairs have no metric or preconditioner until a run takes them as its warm_start. Apply "
    "or save that run's inverse_hessian, or save the one that was mapped"
)


class LimitedMemoryMatrix(InverseHessian):
    """An L-BFGS matrix that will change no more."""

    def __init__(self, lbfgs: LBFGSMatrix) -> None:
        self.lbfgs = lbfgs

    @property
    def recursion(self) -> LBFGSMatrix:
        """Deprecated: the former name of ``lbfgs``."""
        warn_renamed("recursion", "lbfgs")
        return self.lbfgs

    @property
    def pairs(self) -> int:
        return self.lbfgs.count

    def __matmul__(self, v: Any) -> Any:
        lbfgs, space = self.lbfgs, self.lbfgs.space
        with space.comm.together():
            g, d = space.read_gradient(v, "v"), space.empty()
            lbfgs.direction(g, lbfgs.project(g), d)
        np.negative(d, out=d)
        return d.reshape(np.shape(v)) if space.is_plain else space.layout.vector(d)

    def save(self, path: PathLike) -> None:
        lbfgs = self.lbfgs
        signature = {"content": CONTENT, **_signature(lbfgs)}
        snapshot = Snapshot(codec_of(lbfgs.preconditioner, lbfgs.space), lbfgs.state, lbfgs)
        with lbfgs.space.comm.together():
            write_save(path, lbfgs.space, signature, snapshot)

    def mapped(self, on_steps: Any, on_gradients: Any = None) -> InverseHessian:
        return MappedPairs(self, on_steps, on_gradients)

    def user_pairs(self) -> Iterator[tuple[Any, Any]]:
        """Copies of the pairs, the oldest first, in the form of x and the units of g."""
        space = self.lbfgs.space
        for s, y in map(self.lbfgs.fetch, self.lbfgs.state.order):
            yield space.layout.vector(s.copy()), space.layout.vector(space.unscaled(y.copy()))

    def __repr__(self) -> str:
        return f"InverseHessian(unknowns={self.lbfgs.space.size}, pairs={self.pairs})"


class MappedPairs(InverseHessian):
    """Pairs on their way to another space. Each is mapped as a run takes it, so none is held."""

    def __init__(
        self, source: "LimitedMemoryMatrix | MappedPairs", on_steps: Any, on_gradients: Any
    ) -> None:
        self._source = source
        self.lbfgs: LBFGSMatrix = source.lbfgs
        self._on_steps = checked_map(on_steps, "on_steps")
        self._on_gradients = (
            self._on_steps if on_gradients is None else checked_map(on_gradients, "on_gradients")
        )

    @property
    def pairs(self) -> int:
        return self._source.pairs

    def user_pairs(self) -> Iterator[tuple[Any, Any]]:
        return ((self._on_steps(s), self._on_gradients(y)) for s, y in self._source.user_pairs())

    def mapped(self, on_steps: Any, on_gradients: Any = None) -> InverseHessian:
        return MappedPairs(self, on_steps, on_gradients)

    def __matmul__(self, v: Any) -> Any:
        raise TypeError(_ONLY_A_WARM_START)

    def save(self, path: PathLike) -> None:
        raise TypeError(_ONLY_A_WARM_START)

    def __repr__(self) -> str:
        return f"{self._source!r}.mapped(...)"


def _signature(lbfgs: LBFGSMatrix) -> Signature:
    return pair_signature(lbfgs.preconditioner) | space_signature(lbfgs.space)


def codec_of(preconditioner: Preconditioner, space: Space, *states: object) -> Codec:
    """The codec for the state of an L-BFGS matrix, and for states like these of other parts."""
    return Codec(RECORDS, classes_in([preconditioner.start(space), *states]))


def refill(lbfgs: LBFGSMatrix, state: LBFGSState, save: Save) -> None:
    """Fill a new matrix from a save."""
    upgrade_pairs(state)
    save.load_pairs(lbfgs, state.curvatures.size)
    lbfgs.restore(state)


def load_warm_start(lbfgs: LBFGSMatrix, warm_start: object) -> None:
    """Fill a new run's matrix from `warm_start`, or refuse with the reason."""
    if not isinstance(warm_start, LimitedMemoryMatrix | MappedPairs):
        raise TypeError(
            f"warm_start must be a result's inverse_hessian, not {type(warm_start).__name__}"
        )
    source = warm_start.lbfgs
    if isinstance(warm_start, MappedPairs):
        return _relearn(lbfgs, warm_start)
    # Bounds can change the default preconditioner, which is not the user's doing.
    chosen = source.preconditioner.by_default and lbfgs.preconditioner.by_default
    other_part = mismatch(
        pair_signature(source.preconditioner), pair_signature(lbfgs.preconditioner)
    )
    order, problem = carried_over(source.space, lbfgs.space, {"basis": 0} if chosen else {})
    if problem := (None if chosen else other_part) or problem:
        raise ValueError(
            f"warm_start does not fit: {problem}. Its method mapped carries its pairs to "
            "another space"
        )
    if lbfgs.space.any(order is not None or bool(mismatch(_signature(source), _signature(lbfgs)))):
        return _relearn(lbfgs, warm_start)
    lbfgs.copy_from(source)
    return None


def _relearn(lbfgs: LBFGSMatrix, warm_start: LimitedMemoryMatrix | MappedPairs) -> None:
    space = lbfgs.space
    lbfgs.state.boost = warm_start.lbfgs.state.boost
    for step, change in warm_start.user_pairs():
        s = space.flatten(step, "a step of warm_start").copy()
        y = space.scaled(space.flatten(change, "a change of gradient of warm_start")).copy()
        if not (space.finite_here(s) and space.finite_here(y)):
            raise ValueError("a mapped pair of warm_start is not finite")
        lbfgs.learn(s, y)
