"""xarray's objects without their values, from which an x is given back with its labels."""

from typing import Any

import numpy as np

from modulopt._arrays import Vector


def _nothing(shape: tuple[int, ...]) -> Vector:
    return np.broadcast_to(0.0, shape)


def _own(template: Any) -> Any:
    """`template`, with coordinates that neither the user nor a simulator can change."""
    template = template.copy(deep=False)
    for name, coordinate in list(template.coords.items()):
        if name not in template.xindexes:
            values = np.array(coordinate.values)
            values.flags.writeable = False
            template.coords[name] = coordinate.variable.copy(data=values)
    return template


def hollow(array: Any) -> Any:
    """A DataArray's labels without its values, or their packing, which would spoil other ones."""
    template = _own(array.copy(deep=False, data=_nothing(array.shape)))
    template.encoding = {}
    return template


def hollow_dataset(dataset: Any, name: str) -> Any:
    """The same for a Dataset."""
    for key, array in dataset.items():
        if array.dtype.kind not in "fiuc":
            raise TypeError(
                f"{name}[{key!r}] holds {array.dtype} values, which cannot be unknowns: drop it, "
                f"or make it a coordinate with set_coords({key!r})"
            )
    nothing = {key: _nothing(array.shape) for key, array in dataset.items()}
    template = _own(dataset.copy(deep=False, data=nothing))
    for key in template:
        template.variables[key].encoding = {}
    return template
