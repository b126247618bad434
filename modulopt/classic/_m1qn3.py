"""The calling sequence of M1QN3 3.3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic import _subroutines
from modulopt.classic._dialogue import Dialogue, Visits
from modulopt.classic._fortran import Attached, Unit, in_place, write
from modulopt.classic._printing import Impres
from modulopt.classic._subroutines import Subroutine
from modulopt.classic._zones import M1QN3, Borrowed, Zones
from modulopt.geometry.space import Norm, Space
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.running.status import Status
from modulopt.stopping.gradient import GradientReduction

_NORMS: dict[str, Norm] = {"two": "two", "sup": "sup", "dfn": "metric"}
_BAD_INPUT, _SEARCH_FAILED = 2, 6
_OMODES = {
    Status.STOPPED: 0,
    Status.CONVERGED: 1,
    Status.BAD_START: _BAD_INPUT,
    Status.UNBOUNDED: 3,
    Status.MAX_ITERATIONS: 4,
    Status.MAX_SIMULATIONS: 5,
    Status.NO_DESCENT: 7,
}
_LOOPS: Attached[tuple[Dialogue, Zones]] = Attached()


class M1qn3Return(NamedTuple):
    """The scalars that the Fortran changes. Inside a call loop, ``omode`` is None."""

    f: float
    epsg: float
    omode: int | None
    niter: int
    nsim: int
    reverse: int
    indic: int


def m1qn3(
    simul: Subroutine,
    prosca: Subroutine,
    ctonb: Subroutine,
    ctcab: Subroutine,
    n: int,
    x: Vector,
    f: float,
    g: Vector,
    dxmin: float,
    df1: float,
    epsg: float,
    normtype: str,
    impres: int,
    io: Unit,
    imode: Sequence[int],
    niter: int,
    nsim: int,
    iz: Vector,
    dz: Vector,
    ndz: int,
    reverse: int = 0,
    indic: int = 4,
    izs: Any = None,
    rzs: Any = None,
    dzs: Any = None,
) -> M1qn3Return:
    """Minimise as the M1QN3 manual describes, in direct or reverse communication.

    The subroutines are ``simul(indic, n, x, f, g, izs, rzs, dzs)``, which fills g and returns
    (indic, f); ``prosca(n, u, v, izs, rzs, dzs)``, which returns ps; and ``ctonb`` and ``ctcab``,
    which fill their third argument. The pairs are kept in ``dz``, and a call loop belongs to that
    memory: leave it alone until the end.

    Returns
    -------
    f, epsg, omode, niter, nsim, reverse, indic
        As a named tuple.
    """
    if reverse not in (0, 1):
        raise ValueError(f"reverse is {reverse}: it must be 0 or 1, and a call loop ends below 0")
    n, ndz, zones = int(n), int(ndz), (izs, rzs, dzs)
    x, g = in_place(x, "x", max(n, 0)), in_place(g, "g", max(n, 0))
    iz, zone = in_place(iz, "iz", 5, np.integer), in_place(dz, "dz", max(ndz, 0))
    if len(imode) != 3:
        raise ValueError(f"imode must have 3 entries, but has {len(imode)}")
    scalar = bool(imode[0] == 1)

    def refuse(reason: object) -> M1qn3Return:
        if impres >= 1:
            write(io, f"m1qn3: {reason}")
        return M1qn3Return(f, epsg, _BAD_INPUT, 0, 0, -reverse, indic)

    if reverse and (loop := _LOOPS.get(dz)):
        dialogue, pairs = loop
        pairs.attach(zone)
        dialogue.reply(indic, f, g)
    else:
        _LOOPS.drop(dz)
        m = (ndz - (3 if scalar else 4) * n) // (2 * n + 1)
        for wrong, reason in [
            (n <= 0, "n must be positive"),
            (
                not all(1 <= k < np.inf and k % 1 == 0 for k in (niter, nsim)),
                "niter and nsim must be positive integers",
            ),
            (not 0 < dxmin < np.inf, "dxmin must be positive and finite"),
            (not 0 < df1 < np.inf and imode[1] == 0, "df1 must be positive and finite"),
            (not 0 < epsg < 1, "epsg must lie strictly between 0 and 1"),
            (normtype not in _NORMS, "normtype must be 'two', 'sup' or 'dfn'"),
            (not {imode[0], imode[1]} <= {0, 1}, "imode(1) and imode(2) must be 0 or 1"),
            (m < 1, f"ndz must be at least {(5 if scalar else 6) * n + 1}"),
            (not np.isfinite(x).all(), "x must be finite"),
        ]:
            if wrong:
                return refuse(reason)
        visits = Visits(imode[2], x, f, g)
        solver = M1QN3(
            inner_product=_subroutines.inner_product(prosca, zones),
            basis=_subroutines.basis(ctonb, ctcab, zones),
            memory=Borrowed(m),
            preconditioner=ScalarPreconditioner() if scalar else DiagonalPreconditioner(),
            line_search=Mlis3(curvature=0.9),
            stopping=GradientReduction(),
            restart=False,
            tolerance=epsg,
            norm=_NORMS[normtype],
            expected_decrease=df1 if 0 < df1 < np.inf else None,
            x_resolution=dxmin,
            max_iterations=niter,
            max_simulations=nsim,
            listeners=[visits, Impres(impres, io)],
        )
        space = Space(solver.inner_product, (n,), basis=None if scalar else solver.basis)
        if space.norm(g, solver.norm) < 1e-20:
            return refuse("the initial gradient is below 1e-20, so x is almost optimal")
        pairs = Zones(space, solver.memory, solver.preconditioner)
        pairs.attach(zone)
        if imode[1] == 1 and not pairs.unpack(iz, zone):
            return refuse("inconsistent warm restart")
        iz[0] = 0  # the zones hold no warm start until the run ends
        dialogue = Dialogue(solver.start(x, warm_start=pairs), visits)
        dialogue.run.tell(f, g)

    if not reverse:
        dialogue.converse(simul, x, f, g, zones)
    elif not dialogue.run.done:
        _LOOPS.put(dz, (dialogue, pairs))
        indic, f = dialogue.request(x, f, g)
        pairs.detach()
        return M1qn3Return(f, epsg, None, niter, nsim, 1, indic)

    _LOOPS.drop(dz)
    result = dialogue.run.result
    pairs.pack(iz, zone)
    x[:], g[:] = result.x, result.g
    omode = _OMODES.get(result.status, _SEARCH_FAILED)
    return M1qn3Return(
        result.f, result.criterion, omode, result.iterations, result.simulations, -reverse, indic
    )
