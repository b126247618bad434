"""xarray's labels. Its objects are known by their attributes, so that it need not be imported."""

from typing import Any

import numpy as np

from modulopt._arrays import Vector


def is_array(value: object) -> bool:
    return hasattr(value, "dims") and hasattr(value, "variable")


def is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")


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


def aligned(array: Any, like: Any, name: str, broadcast: bool = False) -> Vector:
    """The values of a DataArray, with its dimensions and its labels in the order of `like`'s."""
    own, wanted = set(array.dims), set(like.dims)
    if not (own <= wanted if broadcast else own == wanted):
        raise ValueError(f"{name} has the dimensions {array.dims}, but x has {like.dims}")
    variable = array.variable
    for dimension in array.dims:
        size, expected = array.sizes[dimension], like.sizes[dimension]
        if size != expected:
            raise ValueError(f"{name} has {size} entries along {dimension!r}, but x has {expected}")
        if dimension in array.xindexes and dimension in like.xindexes:
            theirs, ours = array[dimension].values, like[dimension].values
            if not _agree(theirs, ours):
                variable = variable.isel({dimension: _order(theirs, ours, name, dimension)})
    return np.asarray(variable.set_dims(dict(like.sizes)).transpose(*like.dims).values)


def _agree(theirs: Vector, ours: Vector) -> bool:
    """Whether two rows of labels are the same, but for a rounding to single precision."""
    if theirs.dtype.kind in "fiu" and ours.dtype.kind in "fiu":
        if np.float32 in (theirs.dtype, ours.dtype):
            theirs, ours = theirs.astype(np.float32), ours.astype(np.float32)
        size = float(np.nanmax(abs(ours), initial=0))
        return bool(np.allclose(theirs, ours, rtol=0, atol=1e-13 * size, equal_nan=True))
    return bool(np.array_equal(theirs, ours))


def _order(theirs: Vector, ours: Vector, name: str, dimension: object) -> Vector:
    order = theirs.argsort()[ours.argsort().argsort()]
    if not _agree(theirs[order], ours):
        raise ValueError(f"{name} has other coordinates along {dimension!r} than x has")
    return order
