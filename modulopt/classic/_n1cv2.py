"""The calling sequence of N1CV2."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.result import BundleResult
from modulopt.classic import _subroutines
from modulopt.classic._dialogue import Dialogue, Visits
from modulopt.classic._fortran import Unit, in_place, write
from modulopt.classic._printing import Imp
from modulopt.classic._subroutines import Subroutine
from modulopt.running.status import Status
from modulopt.solvers.n1cv2 import N1CV2

_BAD_INPUT, _BREAKDOWN, _ONE_CUT = 2, 7, 9
_MODES = {
    Status.STOPPED: 0,
    Status.CONVERGED: 1,
    Status.BAD_START: _BAD_INPUT,
    Status.MAX_ITERATIONS: 4,
    Status.MAX_SIMULATIONS: 5,
    Status.X_RESOLUTION: 6,
}


@frozen(kw_only=True)
class _N1CV2(N1CV2):
    _as_in_manual: ClassVar[bool] = True


class N1cv2Return(NamedTuple):
    """The scalars that the Fortran changes."""

    f: float
    mode: int
    nbun: int
    iter: int
    nsim: int


def n1cv2(
    simul: Subroutine,
    prosca: Subroutine,
    n: int,
    x: Vector,
    f: float,
    g: Vector,
    dx: float,
    df1: float,
    eps: float,
    zero: float,
    imp: int,
    io: Unit,
    iter: int,
    nsim: int,
    memax: int,
    iz: Vector | None,
    niz: int,
    dz: Vector | None,
    ndz: int,
    izs: Any = None,
    rzs: Any = None,
    dzs: Any = None,
) -> N1cv2Return:
    """Minimise a convex function as the N1CV2 manual describes.

    ``simul`` and ``prosca`` are as for `m1qn3`. On return g holds the aggregate subgradient.
    ``iz`` and ``dz`` are not used and may be None, but their sizes are checked.

    Returns
    -------
    f, mode, nbun, iter, nsim
        As a named tuple.
    """
    n, memax, zones = int(n), int(memax), (izs, rzs, dzs)
    x, g = in_place(x, "x", max(n, 0)), in_place(g, "g", max(n, 0))
    k = min(memax, n + 1)
    least = (memax * (memax + 2 * n + 5) + k * (k + 11)) // 2 + 10
    for wrong, mode, reason in [
        (min(n, iter, nsim, memax) <= 0, _BAD_INPUT, "N, ITER, NSIM and MEMAX must be positive"),
        (
            not all(0 < v < np.inf for v in (dx, df1, eps)),
            _BAD_INPUT,
            "DX, DF1 and EPS must be positive",
        ),
        (not 0 < zero < 1, _BAD_INPUT, "ZERO must lie between 0 and 1"),
        (niz < memax or ndz < least, _BAD_INPUT, f"NIZ must be at least {memax}, and NDZ {least}"),
        (not np.isfinite(x).all(), _BAD_INPUT, "X must be finite"),
        (memax == 1, _ONE_CUT, "MEMAX = 1 leaves no room for a bundle"),
    ]:
        if wrong:
            if imp >= 1:
                write(io, f"n1cv2: {reason}")
            return N1cv2Return(f, mode, 0, 0, 0)

    visits = Visits(-imp, x, f, g)
    solver = _N1CV2(
        preconditioner=ProximalMetric(),
        inner_product=_subroutines.inner_product(prosca, zones),
        bundle_size=memax,
        tolerance=eps,
        noise=zero,
        expected_decrease=df1,
        x_resolution=dx,
        max_iterations=iter,
        max_simulations=nsim,
        listeners=[visits, Imp(imp, io)],
    )
    dialogue = Dialogue(solver.start(x), visits)
    dialogue.run.tell(f, g)
    f, failure = dialogue.converse(simul, x, f, g, zones)
    result = dialogue.run.result
    assert isinstance(result, BundleResult)
    if result.status is not Status.STOPPED:  # which leaves x where the simulator stopped
        x[:], f, g[:] = result.x, result.f, result.aggregate
    mode = (
        failure
        if result.status is Status.SIMULATION_FAILED
        else _MODES.get(result.status, _BREAKDOWN)
    )
    return N1cv2Return(f, mode, result.cuts, result.iterations, result.simulations)
