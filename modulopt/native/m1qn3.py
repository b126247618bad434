"""One step of ``m1qn3_`` in reverse communication. The C makes direct communication of it."""

import ctypes
import io
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic._loop import BAD_INPUT, VARIANTS, Arguments, BadInput, Loop
from modulopt.classic._subroutines import Subroutine, basis, ctcabe, ctonbe, euclid, inner_product
from modulopt.native.arrays import view

_IN_LOOP = -0x4C4F4F50  # iz(1), between two steps
_LOOPS: dict[int, tuple[Loop, Arguments]] = {}  # by the address of dz
_ADDRESS, _INTEGER, _REAL = ctypes.c_void_p, ctypes.c_int32, ctypes.c_double


class _Step(ctypes.Structure):
    """The Step of library/m1qn3.c. A subroutine that is null is the Euclidean one."""

    _fields_ = (
        ("prosca", ctypes.CFUNCTYPE(_REAL, _ADDRESS, _ADDRESS)),
        ("change_basis", ctypes.CFUNCTYPE(None, ctypes.c_int, _ADDRESS, _ADDRESS)),
        ("write", ctypes.CFUNCTYPE(None, ctypes.c_char_p)),
        ("variant", ctypes.c_char_p),
        *((name, _ADDRESS) for name in ("x", "g", "iz", "dz")),
        *((name, _REAL) for name in ("f", "dxmin", "df1", "epsg")),
        *((name, _INTEGER) for name in ("n", "impres", "niter", "nsim", "ndz")),
        *((name, _INTEGER) for name in ("afresh", "indic", "omode")),
        ("imode", 3 * _INTEGER),
        ("normtype", 4 * ctypes.c_char),
    )


def _kept(function: Any) -> Any:
    """A field of a structure shares its memory, which is on the stack of one call."""
    return type(function)(ctypes.cast(function, _ADDRESS).value)


def _prosca(subroutine: Any) -> Subroutine:
    """The caller's, with the arguments of a Python one."""

    def prosca(n: int, u: Vector, v: Vector, *zones: Any) -> Any:
        u = np.ascontiguousarray(u)
        v = np.ascontiguousarray(v)
        return subroutine(u.ctypes.data, v.ctypes.data)

    return prosca


def _change_of_basis(subroutine: Any, forward: bool) -> Subroutine:
    def change(n: int, source: Vector, target: Vector, *zones: Any) -> None:
        source = np.ascontiguousarray(source)
        subroutine(forward, source.ctypes.data, target.ctypes.data)

    return change


class _Unit(io.StringIO):
    """The caller's unit ``io``, which takes whole lines."""

    def __init__(self, write: Any) -> None:
        super().__init__()
        self._write, self._begun = write, ""

    def write(self, text: str) -> int:
        *lines, self._begun = (self._begun + text).split("\n")
        for line in lines:
            self._write(line.encode())
        return len(text)


def step(address: int) -> tuple[int, str]:
    """1 to go on, with a request in ``indic``; or 0 at the end."""
    call = _Step.from_address(address)
    x, g, iz = view(call.x, call.n), view(call.g, call.n), view(call.iz, 5, _INTEGER)
    loop, given = _LOOPS.pop(call.dz, (None, None))
    goes_on = iz[0] == _IN_LOOP and not call.afresh
    if goes_on and loop is None:
        raise RuntimeError(
            "iz says that a call loop is in progress, but this process has none in this dz. The "
            "zones can be saved only once the loop has ended; for a cold start, set iz(1) to 0"
        )
    if not (goes_on and given and (given.n, given.ndz) == (call.n, call.ndz)):
        loop, given = None, _arguments(call)
    try:
        if loop is None:
            loop = _begin(call, given, x, g, iz)
        else:
            loop.dialogue.reply(call.indic, call.f, g)
    except (BadInput, ValueError) as error:  # the latter from a prosca that is not positive
        if isinstance(error, ValueError):
            given.refusal(str(error))
        iz[0] *= iz[0] != _IN_LOOP
        call.omode, call.niter, call.nsim = BAD_INPUT, 0, 0
        return 0, ""
    if loop.dialogue.run.done:
        ending = loop.finish(x, g, iz, view(call.dz, call.ndz))
        call.f, call.epsg, call.omode, call.niter, call.nsim = ending
        return 0, ""
    _LOOPS[call.dz], iz[0] = (loop, given), _IN_LOOP
    call.indic, call.f = loop.dialogue.request(x, call.f, g)
    return 1, ""


def _arguments(call: _Step) -> Arguments:
    reals, unit = (call.dxmin, call.df1, call.epsg), _Unit(_kept(call.write))
    counts = call.niter, call.nsim, call.ndz
    return Arguments(
        call.n, *reals, call.normtype.decode(), call.impres, unit, list(call.imode), *counts
    )


def _begin(call: _Step, given: Arguments, x: Vector, g: Vector, iz: Vector) -> Loop:
    if (variant := (call.variant or b"manual").decode(errors="replace")) not in VARIANTS:
        raise RuntimeError(f"MODULOPT_M1QN3 is {variant!r}, and must be {' or '.join(VARIANTS)}")
    zones = None, None, None  # the C passes the caller's own
    metric = inner_product(_prosca(_kept(call.prosca)) if call.prosca else euclid, zones)
    changes: list[Subroutine] = [ctonbe, ctcabe]
    if call.change_basis:
        changes = [_change_of_basis(_kept(call.change_basis), way) for way in (True, False)]
    coordinates = basis(changes[0], changes[1], zones)
    return Loop(
        given, (metric, coordinates), (x, call.f, g), (iz, view(call.dz, call.ndz)), variant
    )
