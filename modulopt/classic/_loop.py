"""One run of M1QN3 under the manual's arguments: for `classic.m1qn3`, and for libmodulopt's."""

from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic._arguments import NORMS, Arguments, omode_of
from modulopt.classic._dialogue import Dialogue, Visits
from modulopt.classic._printing import Impres
from modulopt.classic._summing import summing_space
from modulopt.classic._zones import M1QN3, Borrowed, zones_for
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.distributed import Over
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.space import Space
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.stopping.gradient import GradientReduction

_AS_PUBLISHED = {"stopping": GradientReduction(), "restart": False}
VARIANTS: dict[str, dict[str, Any]] = {
    "manual": {"line_search": Mlis3(curvature=0.9), **_AS_PUBLISHED},
    "3.3": {"line_search": Mlis3(curvature=0.99), **_AS_PUBLISHED},  # as the Fortran was released
    "modern": {},
}


class Loop:
    """It begins with the answer at x0, and keeps its pairs in `dz`."""

    def __init__(
        self,
        given: Arguments,
        geometry: tuple[InnerProduct, Basis | None],
        start: tuple[Vector, float, Vector],
        zones: tuple[Vector, Vector],
        variant: str = "manual",
    ) -> None:
        x, f, g = start
        iz, dz = zones
        scalar = given.imode[0] == 1
        space = _space(given, geometry[0], None if scalar else geometry[1], x, g)
        comm = space.comm
        memory = Borrowed(given.pairs(comm))
        given.require(comm, [] if np.isfinite(x).all() else ["x must be finite"])
        visits = Visits(given.imode[2], x, f, g)
        euclidean = given.normtype == "two" and isinstance(geometry[0], Euclidean)
        solver = M1QN3(
            inner_product=Over(space.metric, comm) if comm.size > 1 else geometry[0],
            basis=geometry[1],
            memory=memory,
            preconditioner=ScalarPreconditioner() if scalar else DiagonalPreconditioner(),
            tolerance=given.epsg,
            norm="metric" if euclidean else NORMS[given.normtype],
            expected_decrease=given.df1 if 0 < given.df1 < np.inf else None,
            x_resolution=given.dxmin,
            max_iterations=given.niter,
            max_simulations=given.nsim,
            listeners=[visits, Impres(given.impres, given.io)],
            **VARIANTS[variant],
        )
        if space.norm(g, solver.norm) < 1e-20:
            raise given.refusal("the initial gradient is below 1e-20, so x is almost optimal")
        self.pairs = zones_for(space, memory, solver.preconditioner, dz)
        if given.imode[1] == 1 and not self.pairs.unpack(iz, dz):
            raise given.refusal("inconsistent warm restart")
        iz[0] = 0  # the zones hold no warm start until the run ends
        self.dialogue = Dialogue(solver.start(x, warm_start=self.pairs), visits, comm)
        self.dialogue.run.tell(f, g)

    def finish(
        self, x: Vector, g: Vector, iz: Vector, dz: Vector
    ) -> tuple[float, float, int, int, int]:
        """Fill the arrays, and return f, epsg, omode, niter and nsim."""
        result = self.dialogue.run.result
        self.pairs.pack(iz, dz)
        x[:], g[:] = result.x, result.g
        omode = omode_of(result.status)
        return result.f, result.criterion, omode, result.iterations, result.simulations


def _space(
    given: Arguments, metric: InnerProduct, basis: Basis | None, x: Vector, g: Vector
) -> Space:
    """That of slices, if the caller's prosca turns out to sum over ranks."""
    try:
        spread = None if isinstance(metric, Euclidean) else summing_space(metric, basis, x, g)
    except ValueError as error:
        raise given.refusal(str(error)) from None
    return spread or Space(metric, x.shape, basis=basis)
