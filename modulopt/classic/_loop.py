"""One run of M1QN3 under the manual's arguments: for `classic.m1qn3`, and for libmodulopt's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic._dialogue import Dialogue, Visits
from modulopt.classic._fortran import Unit, write
from modulopt.classic._printing import Impres
from modulopt.classic._zones import M1QN3, Borrowed, zones_for
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.reductions import Norm
from modulopt.geometry.space import Space
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.running.status import Status
from modulopt.stopping.gradient import GradientReduction

_AS_PUBLISHED = {"stopping": GradientReduction(), "restart": False}
VARIANTS: dict[str, dict[str, Any]] = {
    "manual": {"line_search": Mlis3(curvature=0.9), **_AS_PUBLISHED},
    "3.3": {"line_search": Mlis3(curvature=0.99), **_AS_PUBLISHED},  # as the Fortran was released
    "modern": {},
}
BAD_INPUT, _SEARCH_FAILED = 2, 6
_NORMS: dict[str, Norm] = {"two": "two", "sup": "sup", "dfn": "metric"}
_OMODES = {
    Status.STOPPED: 0,
    Status.CONVERGED: 1,
    Status.BAD_START: BAD_INPUT,
    Status.UNBOUNDED: 3,
    Status.MAX_ITERATIONS: 4,
    Status.MAX_SIMULATIONS: 5,
    Status.NO_DESCENT: 7,
}


class BadInput(Exception):
    """What the manual answers with omode = 2."""


class Arguments(NamedTuple):
    """Those that are read only at the start."""

    n: int
    dxmin: float
    df1: float
    epsg: float
    normtype: str
    impres: int
    io: Unit
    imode: Sequence[int]
    niter: int
    nsim: int
    ndz: int

    def refusal(self, reason: str) -> BadInput:
        if self.impres >= 1:
            write(self.io, f"m1qn3: {reason}")
        return BadInput(reason)

    def pairs(self) -> int:
        """How many fit in dz, once the arguments are found to be right."""
        n, imode, scalar = self.n, self.imode, self.imode[0] == 1
        m = (self.ndz - (3 if scalar else 4) * n) // (2 * n + 1)
        counts = all(1 <= k < np.inf and k % 1 == 0 for k in (self.niter, self.nsim))
        for right, reason in [
            (n > 0, "n must be positive"),
            (counts, "niter and nsim must be positive integers"),
            (0 < self.dxmin < np.inf, "dxmin must be positive and finite"),
            (0 < self.df1 < np.inf or imode[1] != 0, "df1 must be positive and finite"),
            (0 < self.epsg < 1, "epsg must lie strictly between 0 and 1"),
            (self.normtype in _NORMS, "normtype must be 'two', 'sup' or 'dfn'"),
            ({imode[0], imode[1]} <= {0, 1}, "imode(1) and imode(2) must be 0 or 1"),
            (m >= 1, f"ndz must be at least {(5 if scalar else 6) * n + 1}"),
        ]:
            if not right:
                raise self.refusal(reason)
        return m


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
        (x, f, g), (iz, dz), memory = start, zones, Borrowed(given.pairs())
        if not np.isfinite(x).all():
            raise given.refusal("x must be finite")
        visits, scalar = Visits(given.imode[2], x, f, g), given.imode[0] == 1
        euclidean = given.normtype == "two" and isinstance(geometry[0], Euclidean)
        solver = M1QN3(
            inner_product=geometry[0],
            basis=geometry[1],
            memory=memory,
            preconditioner=ScalarPreconditioner() if scalar else DiagonalPreconditioner(),
            tolerance=given.epsg,
            norm="metric" if euclidean else _NORMS[given.normtype],
            expected_decrease=given.df1 if 0 < given.df1 < np.inf else None,
            x_resolution=given.dxmin,
            max_iterations=given.niter,
            max_simulations=given.nsim,
            listeners=[visits, Impres(given.impres, given.io)],
            **VARIANTS[variant],
        )
        space = Space(solver.inner_product, x.shape, basis=None if scalar else solver.basis)
        if space.norm(g, solver.norm) < 1e-20:
            raise given.refusal("the initial gradient is below 1e-20, so x is almost optimal")
        self.pairs = zones_for(space, memory, solver.preconditioner, dz)
        if given.imode[1] == 1 and not self.pairs.unpack(iz, dz):
            raise given.refusal("inconsistent warm restart")
        iz[0] = 0  # the zones hold no warm start until the run ends
        self.dialogue = Dialogue(solver.start(x, warm_start=self.pairs), visits)
        self.dialogue.run.tell(f, g)

    def finish(
        self, x: Vector, g: Vector, iz: Vector, dz: Vector
    ) -> tuple[float, float, int, int, int]:
        """Fill the arrays, and return f, epsg, omode, niter and nsim."""
        result = self.dialogue.run.result
        self.pairs.pack(iz, dz)
        x[:], g[:] = result.x, result.g
        omode = _OMODES.get(result.status, _SEARCH_FAILED)
        return result.f, result.criterion, omode, result.iterations, result.simulations
