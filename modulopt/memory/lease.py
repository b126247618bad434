"""Tells a memory when a storage is no longer needed."""

import weakref
from typing import Any, Self

from modulopt.memory.base import Memory


class Lease:
    """A run, its results and their copies share one. The last to go releases the storage."""

    def __init__(self, memory: Memory, storage: Any) -> None:
        if type(memory).release is not Memory.release:
            weakref.finalize(self, memory.release, storage)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # the copy of a storage may be only that of a file's name
