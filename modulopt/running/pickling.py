"""Lets a result leave its process, whatever it holds."""

import pickle
import sys
from typing import Any

from modulopt.layouts.trees import leaves_of

_CLEVER_PICKLERS = "cloudpickle", "joblib.externals.cloudpickle", "dill"


class _Nowhere:
    def write(self, data: Any) -> None:
        pass


def can_be_pickled(value: Any) -> bool:
    """Arrays are not copied to find that out."""
    try:
        pickle.Pickler(_Nowhere(), 5, buffer_callback=lambda buffer: None).dump(value)
    except Exception:  # a user's object may refuse in any way
        return False
    return True


class _Pickled:
    """It is unpickled as what `data` holds."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def portable(value: Any, is_vector: bool) -> Any:
    """`value` if it can travel. Otherwise None, or for a vector a dict of its arrays by path."""
    if can_be_pickled(value):
        return value
    # Which pickler is at work cannot be known, and these would not have lost a lambda.
    for library in filter(None, map(sys.modules.get, _CLEVER_PICKLERS)):
        try:
            return _Pickled(library.dumps(value))
        except Exception:
            continue
    if not is_vector:
        return None
    return {path: leaf for path, leaf in leaves_of(value) if can_be_pickled(leaf)}
