"""The calling sequence of M1QN3 3.3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic import _subroutines
from modulopt.classic._arguments import BAD_INPUT, Arguments, BadInput
from modulopt.classic._fortran import Attached, Unit, in_place
from modulopt.classic._loop import Loop
from modulopt.classic._subroutines import Subroutine

_LOOPS: Attached[Loop] = Attached()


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

    if reverse and (loop := _LOOPS.get(dz)):
        loop.pairs.attach(zone)
        loop.dialogue.reply(indic, f, g)
    else:
        _LOOPS.drop(dz)
        given = Arguments(n, dxmin, df1, epsg, normtype, impres, io, imode, niter, nsim, ndz)
        geometry = (
            _subroutines.inner_product(prosca, zones),
            _subroutines.basis(ctonb, ctcab, zones),
        )
        try:
            loop = Loop(given, geometry, (x, f, g), (iz, zone))
        except BadInput:
            return M1qn3Return(f, epsg, BAD_INPUT, 0, 0, -reverse, indic)

    if not reverse:
        loop.dialogue.converse(simul, x, f, g, zones)
    elif not loop.dialogue.run.done:
        _LOOPS.put(dz, loop)
        indic, f = loop.dialogue.request(x, f, g)
        loop.pairs.detach()
        return M1qn3Return(f, epsg, None, niter, nsim, 1, indic)

    _LOOPS.drop(dz)
    return M1qn3Return(*loop.finish(x, g, iz, zone), -reverse, indic)
