"""The base class of memories."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from attrs import frozen

from modulopt import _arguments
from modulopt._arrays import Vector
from modulopt._returned import returned_vector
from modulopt._subclassing import Subclassable, forget_short_cuts
from modulopt.geometry.space import Space
from modulopt.memory.blocks import Block, FetchedBlock


@frozen(slots=False)
class Memory(Subclassable, ABC):
    """Keeps the last `size` pairs (s, y) in numbered slots.

    A subclass needs only `store` and `fetch`. They work on a storage that `allocate` creates for
    each run, by default an empty dict. A slot is always stored before it is fetched.

    Parameters
    ----------
    size : int
        The number m of pairs.

    Examples
    --------
    >>> class DictMemory(mo.Memory):
    ...     def store(self, storage, slot, s, y):
    ...         storage[slot] = s, y
    ...     def fetch(self, storage, slot):
    ...         return storage[slot]
    >>> mo.M1QN3(memory=DictMemory(5)).minimize(rosenbrock, [-1.2, 1]).success
    True
    """

    size: int = _arguments.count(10, 1)

    @property
    def saved_apart(self) -> bool:
        """Whether a save gives each pair a file of its own, which later saves can share."""
        return False

    @property
    def by_default(self) -> bool:
        """Whether the size is the default's choice, and not the user's."""
        return False

    def suited(self, space: Space) -> Self:
        """The memory for a run in this space. Under MPI this may be collective."""
        return self

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A parent's short cuts would bypass the store or fetch that this class defines.
        forget_short_cuts(cls, Memory, ["allocate", "store", "fetch"], ["packed", "unpacked"])
        forget_short_cuts(cls, Memory, ["store", "fetch"], ["buffers", "blocks"])

    def resized(self, size: int) -> Self:
        """A memory like this one, for `size` pairs."""
        other = copy.copy(self)
        object.__setattr__(other, "size", size)
        return other

    def allocate(self, space: Space) -> Any:
        """The storage of one run, for vectors of ``space.size`` entries of ``space.dtype``.

        Each must be distinct, since a result's ``inverse_hessian`` goes on reading its own.
        """
        return {}

    def release(self, storage: Any) -> None:
        """Close or remove a storage. This is called once its run and results are all dropped."""

    @abstractmethod
    def store(self, storage: Any, slot: int, s: Vector, y: Vector) -> None:
        """Put a pair in `slot`, from 0 to ``size - 1``. The arrays are the memory's to keep."""

    @abstractmethod
    def fetch(self, storage: Any, slot: int) -> tuple[Vector, Vector]:
        """The pair (s, y) last stored in `slot`. The solver only reads it."""

    def buffers(self, storage: Any, slot: int, spare: Vector) -> tuple[Vector, Vector]:
        """Two arrays in which to form the pair for `slot`. `spare` may be lent as the first."""
        return spare.copy(), spare.copy()

    def blocks(self, storage: Any, count: int) -> tuple[Block, Block]:
        """The s and the y of the first `count` slots."""
        return (
            FetchedBlock(lambda slot: checked_pair(self, self.fetch(storage, slot))[0], count),
            FetchedBlock(lambda slot: checked_pair(self, self.fetch(storage, slot))[1], count),
        )

    def packed(self, storage: Any, count: int) -> Any:
        """What to pickle of a storage whose first `count` slots are filled."""
        return storage

    def unpacked(self, packed: Any) -> Any:
        """The storage again."""
        return packed

    def resolution(self, space: Space) -> float:
        """The relative rounding error of what is stored."""
        return space.epsilon


def check_fetch(memory: Memory, storage: Any, slot: int, size: int) -> None:
    """The default blocks go through `fetch`, and cannot know how long its vectors should be."""
    if type(memory).blocks is Memory.blocks:
        checked_pair(memory, memory.fetch(storage, slot), size)


def checked_pair(memory: Memory, pair: Any, size: int | None = None) -> tuple[Vector, Vector]:
    """What `fetch` has returned. Without `size`, its vectors need only be alike."""
    try:
        s, y = pair
    except (TypeError, ValueError):
        raise TypeError(
            f"{type(memory).__name__}.fetch must return the pair (s, y), but returned {pair!r:.60}"
        ) from None
    size = np.size(s) if size is None else size
    return returned_vector(s, size, memory, "fetch"), returned_vector(y, size, memory, "fetch")
