"""The variables that the attributes of others name, as CF's section 2.7 has them looked for."""

import re
from collections.abc import Iterator
from typing import Any


def words(owner: Any, attribute: str) -> list[str]:
    return re.findall(r"[^\s,]+", str(owner.__dict__.get(attribute, "")))


def ancestry(group: Any) -> Iterator[Any]:
    while group is not None:
        yield group
        group = group.parent


def resolved(reference: str, group: Any) -> Any:
    """The variable at a path; or for a bare name, the nearest from `group` upwards. Else None."""
    *way, name = reference.split("/")
    if not way:
        return next((g.variables[name] for g in ancestry(group) if name in g.variables), None)
    if not way[0]:
        *_, group = ancestry(group)
    for step in (step for step in way if step not in ("", ".")):
        if (group := group.parent if step == ".." else group.groups.get(step)) is None:
            return None
    return group.variables.get(name)
