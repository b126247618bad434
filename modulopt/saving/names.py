"""Classes and functions by their names. They are looked for among those that the program has.

Nothing is ever imported, so a save can bring in no code.
"""

import sys
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeAlias

Name: TypeAlias = tuple[str, str]  # a module, and a name within it


def of_class(kind: type) -> Name:
    return kind.__module__, kind.__qualname__


def classes(name: Name, base: type = object) -> Iterator[Any]:
    """Those of this name. That of the module comes first, and then any that a function made."""
    if isinstance(public := _attribute(*name), type) and issubclass(public, base):
        yield public
    seen: set[int] = set()
    waiting: list[type] = [base]
    while waiting:
        kind = waiting.pop()  # the newest first
        if (getattr(kind, "__module__", None), kind.__qualname__) == tuple(name):
            yield kind
        children: list[type] = type.__subclasses__(kind)
        children = [child for child in children if id(child) not in seen]
        seen.update(map(id, children))
        waiting += children


def _attribute(module: str, path: str) -> Any:
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, "__dict__", {}).get(name)
    return found


class _Identity:
    """Lets anything be a key of a cache."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def of_global(value: Any) -> Name | None:
    """A name that it has at the top of some module, if any."""
    own = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    if all(isinstance(word, str) for word in own) and _attribute(*own) is value:
        return own
    return _searched(_Identity(value))


@lru_cache(64)
def _searched(wanted: _Identity) -> Name | None:
    found = [
        (module_name, name)
        for module_name, module in list(sys.modules.items())
        if type(module) is ModuleType
        for name, value in list(vars(module).items())
        if value is wanted.value
    ]
    # The likeliest to last is public, and outside the main script.
    return min(found, key=lambda name: (".".join(name).count("_"), name), default=None)


def global_or_none(name: Name | None) -> Any:
    return None if name is None else _attribute(*name)


def absent(name: Name) -> ValueError:
    return ValueError(
        f"the saved x holds {'.'.join(name)}, which this program does not have. Import or define "
        "it before resuming"
    )
