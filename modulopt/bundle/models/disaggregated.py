"""The part that asks for one model for each term of a sum, and the reading of those terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from modulopt import _arguments
from modulopt._arrays import Vector, real_array
from modulopt._extras import require
from modulopt._subclassing import Subclassable
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.layouts.trees import Fields


@frozen(kw_only=True)
class Disaggregated(Subclassable):
    """N1CV2's ``model`` for f = Σ fₖ, which keeps cuts for each term. It needs the sums extra.

    The simulator returns the K values, and the K subgradients as the rows of a matrix, dense or
    sparse. With named fields, that is a dict of arrays whose first axis is K, and a sparse one
    has a column for each unknown of its field. Row k of the result's ``weights`` then recovers
    subproblem k's primal.

    It takes neither MPI, nor a metric that is not diagonal, nor a ``bundle_size``: it drops the
    cuts that stay inactive.

    Parameters
    ----------
    groups : int, optional
        Add up consecutive terms into this many, for a cheaper subproblem and more simulations.

    Examples
    --------
    >>> def terms(x):  # |x₁ − 1| and |x₂ − 2|
    ...     return abs(x - [1, 2]), np.diag(np.sign(x - [1, 2]))
    >>> mo.N1CV2(model=mo.Disaggregated()).minimize(terms, [0, 0]).x.round(5)
    array([1., 2.])
    """

    groups: int | None = _arguments.count(None, 1)

    def group_of(self, components: int) -> Vector:
        """The group of each component."""
        return np.arange(components) * min(self.groups or components, components) // components


def read_terms(space: Space, f: Any, g: Any) -> tuple[Vector, Any]:
    """The values, and the gradients for the metric of `space` as a new CSR array."""
    sparse, values = require("scipy.sparse", "sums"), real_array(f, "f").astype(float)
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"with model=Disaggregated(), f must hold one value for each component, but has "
            f"shape {values.shape}"
        )
    wanted = values.size, space.size
    by_position = space.is_plain and (space.layout.axes is None or isinstance(g, np.ndarray))
    if isinstance(g, Mapping) or not (by_position or sparse.issparse(g)):
        g = _flat_rows(space, g, values.size)
    if sparse.issparse(g):
        real_array(g.tocsr().data, "g")
    elif (g := real_array(g, "g")).shape == (values.size, *space.shape):
        g = g.reshape(wanted)
    if g.shape != wanted:
        raise ValueError(
            f"g must have a row for each of the {wanted[0]} components and a column for each of "
            f"the {wanted[1]} unknowns, but has shape {g.shape}"
        )
    rows = sparse.csr_array(g, dtype=float, copy=True)
    if space.scales is not None:
        rows.data *= space.scales[rows.indices] ** 2
    return values, rows


def _flat_rows(space: Space, g: Any, count: int) -> Any:
    """From a list of gradients in the form of x, or from such a form with a first axis more."""
    layout = space.layout
    if isinstance(g, Mapping) or not (hasattr(g, "__len__") and len(g) == count):
        return _by_field(layout, g, "g", count)
    try:
        return _by_row(layout, g, "g", count)
    except (TypeError, ValueError):
        if (
            isinstance(layout, Fields) and layout.is_sequence
        ):  # which may have as many items as terms
            return _by_field(layout, g, "g", count)
        raise


def _by_field(layout: Layout, g: Any, name: str, count: int) -> Any:
    sparse = require("scipy.sparse", "sums")
    if sparse.issparse(g):
        return _sparse_field(layout, g, name, count)
    if not isinstance(layout, Fields):
        return _by_row(layout, g, name, count)
    parts = layout.children(g, name).items()
    blocks = [_by_field(layout.fields[k], part, f"{name}[{k!r}]", count) for k, part in parts]
    if any(map(sparse.issparse, blocks)):
        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.hstack([np.zeros((count, 0)), *blocks])


def _sparse_field(layout: Layout, g: Any, name: str, count: int) -> Any:
    if g.shape != (count, layout.size):
        raise ValueError(
            f"{name} must have a row for each of the {count} components and a column for each of "
            f"its {layout.size} unknowns, but has shape {g.shape}"
        )
    return g


def _by_row(layout: Layout, g: Any, name: str, count: int) -> Vector:
    if isinstance(g, Mapping) or not hasattr(g, "__len__") or len(g) != count:
        raise ValueError(f"{name} must have a first axis for the {count} components")
    rows = getattr(g, "iloc", g)
    return np.array([layout.flatten(rows[k], name, float) for k in range(count)])
