"""The calling sequence of HSL's VA35."""

from typing import NamedTuple

import numpy as np

from modulopt._arrays import Vector, not_positive
from modulopt.classic._fortran import Attached, in_place, write
from modulopt.classic._printing import Icntl
from modulopt.linesearch.base import SUFFICIENT_DECREASE, Verdict
from modulopt.linesearch.more_thuente import MoreThuente
from modulopt.memory.core import CoreMemory
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.preconditioners.user import UserDiagonal
from modulopt.running.run import Run
from modulopt.solvers.va35 import VA35
from modulopt.stopping.gradient import GradientOverX

_REALS = np.float64, np.float32
_REASONS = {
    None: 0,
    Verdict.BRACKET_COLLAPSED: 2,
    Verdict.TOO_MANY_TRIALS: 3,
    Verdict.STEP_TOO_SMALL: 4,
    Verdict.STEP_TOO_LARGE: 5,
    Verdict.ROUNDING: 6,
}
_LOOPS: Attached[Run] = Attached()


class Va35Return(NamedTuple):
    """The scalars that the Fortran changes."""

    f: float
    iflag: int


def va35i(icntl: Vector, cntl: Vector, keep: Vector, rkeep: Vector) -> None:
    """Set the controls to their defaults, as VA35I and VA35ID do."""
    in_place(icntl, "icntl", 10, np.integer)[:] = -1, 0, 6, 6, 0, 0, 0, 0, 0, 0
    in_place(cntl, "cntl", 5, *_REALS)[:] = 0.9, 0, 0, 0, 0
    in_place(keep, "keep", 20, np.integer)[:] = 0
    in_place(rkeep, "rkeep", 40, *_REALS)[:] = 0
    _LOOPS.drop(keep)


def va35(
    n: int,
    m: int,
    x: Vector,
    f: float,
    g: Vector,
    diagco: bool,
    diag: Vector | None,
    eps: float,
    w: Vector | None,
    iflag: int,
    icntl: Vector,
    cntl: Vector,
    info: Vector,
    keep: Vector,
    rkeep: Vector | None,
) -> Va35Return:
    """One turn of the IFLAG loop of VA35AD, or of VA35A if x is float32.

    A loop belongs to its ``keep``: pass the same array throughout. ``w`` and ``rkeep`` are not
    used and may be None, as may ``diag`` without ``diagco``.

    Returns
    -------
    f, iflag
        As a named tuple.
    """
    info = in_place(info, "info", 5, np.integer)
    info[:2] = 0
    in_place(keep, "keep", 20, np.integer)

    def error(code: int, message: str, reason: int = 0) -> Va35Return:
        _LOOPS.drop(keep)
        info[:2] = code, reason
        if icntl[2] > 0:
            write(icntl[2], f"va35: IFLAG = {code}, INFO(2) = {reason}. {message}")
        return Va35Return(f, code)

    if n <= 0 or m <= 0:
        return error(-3, "N and M must be positive.")
    x, g = in_place(x, "x", n, *_REALS), in_place(g, "g", n, *_REALS)
    if iflag == 0:
        if not (cntl[0] < 1 and 0 <= eps < np.inf and np.isfinite(x).all()):
            return error(-1, "CNTL(1) must be below 1, EPS not negative, and EPS and X finite.")
        _LOOPS.put(keep, _solver(m, x, g, diagco, eps, icntl, cntl).start(x))
    run = _LOOPS.get(keep)
    if run is None or iflag not in (0, 2 if run.needs_diagonal else 1):
        raise ValueError(
            f"iflag is {iflag}, which this keep does not expect: start with 0, and pass back the "
            "iflag that was returned, with the same keep array"
        )

    if iflag != 2:
        run.tell(f, g)
    if run.needs_diagonal:
        if iflag == 1:
            return Va35Return(f, 2)
        diagonal = in_place(diag, "diag", n, *_REALS)
        if problem := not_positive(diagonal, "DIAG"):
            return error(-2, f"{problem}, counting from 0.")
        run.tell_diagonal(diagonal)
    if not run.done:
        x[:] = run.ask()
        return Va35Return(f, 1)

    _LOOPS.drop(keep)
    result = run.result
    x[:], f, g[:] = result.x, result.f, result.g
    return (
        Va35Return(f, 0) if result.success else error(-1, result.message, _REASONS[result.verdict])
    )


def _solver(
    m: int, x: Vector, g: Vector, diagco: bool, eps: float, icntl: Vector, cntl: Vector
) -> VA35:
    period, detail, errors, monitor = icntl[:4]
    curvature = float(cntl[0])
    if curvature <= SUFFICIENT_DECREASE:
        curvature = 0.01
        if errors > 0:
            write(errors, "va35: CNTL(1) is not above 1e-4, and is reset to 0.01.")
    return VA35(
        memory=CoreMemory(m),
        preconditioner=UserDiagonal() if diagco else ScalarPreconditioner(),
        line_search=MoreThuente(curvature=curvature),
        stopping=GradientOverX(),
        restart=False,
        tolerance=eps,
        dtype=x.dtype,
        max_iterations=None,
        max_simulations=None,
        listeners=[Icntl(period, detail, monitor, x, g)] if period >= 0 <= monitor else [],
    )
