"""The face on which a gradient holds a point."""

import numpy as np

from modulopt._arrays import Vector, first_index
from modulopt.constraints.box import Box
from modulopt.constraints.face import Face
from modulopt.constraints.polytope import Polytope
from modulopt.constraints.projection import Projector
from modulopt.constraints.rows import Rows
from modulopt.constraints.start import metric_variances
from modulopt.geometry.space import Space

_NEAR = 1e-6  # of |A| |x|. x may have been found in single precision, or read from a file


def active_face(space: Space, box: Box, rows: Rows | None, x: Vector, derivative: Vector) -> Face:
    """That of the bounds and the rows against which the derivative presses, and of equations."""
    variances = metric_variances(space)
    if rows is None:
        free = ~box.opposes(x, derivative)
        return Face(space, Rows.none(space.size), variances, free, np.zeros(0, bool))
    polytope = Polytope.around(space, box.around(x), rows, x, _NEAR)
    if (row := first_index((polytope.lower > 0) | (polytope.upper < 0))) is not None:
        raise ValueError(f"x is beyond a limit of the constraints, in their row {row}")
    tangent = Projector(variances).tangent(polytope.cone(np.zeros(space.size)), derivative, None)
    held = (tangent.multipliers != 0) | (rows.lower == rows.upper)
    return Face(space, rows, variances, tangent.free, held)
