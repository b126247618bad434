"""One step of ``m1qn3_`` in reverse communication. The C makes direct communication of it."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from modulopt._arrays import Vector
from modulopt.classic._arguments import BAD_INPUT, Arguments, BadInput
from modulopt.classic._loop import VARIANTS, Loop
from modulopt.classic._subroutines import basis, ctcabe, ctonbe, euclid, inner_product
from modulopt.native.host import ADDRESS, INTEGER, Callback, HostFunction, Lines, view

_IN_LOOP = -0x4C4F4F50  # iz(1), between two steps
_CALLBACKS = "prosca", "ctonb", "ctcab", "write"


class _Step(ctypes.Structure):
    """The Step of library/m1qn3.c. A subroutine that is null is the Euclidean one."""

    _fields_ = (
        *((name, Callback) for name in _CALLBACKS),
        ("variant", ctypes.c_char_p),
        *((name, ADDRESS) for name in ("x", "g", "iz", "dz")),
        *((name, ctypes.c_double) for name in ("f", "dxmin", "df1", "epsg", "ps")),
        *((name, INTEGER) for name in ("width", "n", "impres", "niter", "nsim", "ndz")),
        *((name, INTEGER) for name in ("afresh", "indic", "omode")),
        ("imode", 3 * INTEGER),
        ("normtype", 4 * ctypes.c_char),
    )


class _Caller:
    """Its subroutines, with the arguments of Python ones. Each step brings them anew."""

    def attend(self, call: _Step, as_host: int) -> None:
        self._call = call
        self._own = {name: HostFunction(getattr(call, name), as_host) for name in _CALLBACKS}

    def prosca(self, n: int, u: Vector, v: Vector, *zones: Any) -> float:
        self._own["prosca"](np.ascontiguousarray(u), np.ascontiguousarray(v))
        return float(self._call.ps)

    def ctonb(self, n: int, source: Vector, target: Vector, *zones: Any) -> None:
        self._own["ctonb"](np.ascontiguousarray(source), target)

    def ctcab(self, n: int, source: Vector, target: Vector, *zones: Any) -> None:
        self._own["ctcab"](np.ascontiguousarray(source), target)

    def write(self, line: str) -> None:
        self._own["write"].write(line)


class _InProgress(NamedTuple):
    loop: Loop
    given: Arguments
    caller: _Caller


_LOOPS: dict[int, _InProgress] = {}  # by the address of dz


def step(address: int, as_host: int) -> int:
    """1 to go on, with a request in ``indic``; or 0 at the end."""
    call = _Step.from_address(address)
    x = view(call.x, call.n)
    g = view(call.g, call.n)
    iz = view(call.iz, 5, INTEGER if call.width == ctypes.sizeof(INTEGER) else ctypes.c_int32)
    earlier = _in_progress(call, iz)
    caller = earlier.caller if earlier else _Caller()
    caller.attend(call, as_host)
    given = earlier.given if earlier else _arguments(call, caller)
    try:
        loop = earlier.loop if earlier else _begin(call, given, caller, (x, call.f, g), iz)
        if earlier:
            loop.dialogue.reply(call.indic, call.f, g)
    except (BadInput, ValueError) as error:  # the latter from a prosca that is not positive
        if isinstance(error, ValueError):
            given.refusal(str(error))
        iz[0] *= iz[0] != _IN_LOOP
        call.omode = BAD_INPUT
        call.niter = call.nsim = 0
        return 0
    if loop.dialogue.run.done:
        ending = loop.finish(x, g, iz, view(call.dz, call.ndz))
        call.f, call.epsg, call.omode, call.niter, call.nsim = ending
        return 0
    _LOOPS[call.dz] = _InProgress(loop, given, caller)
    iz[0] = _IN_LOOP
    call.indic, call.f = loop.dialogue.request(x, call.f, g)
    return 1


def _in_progress(call: _Step, iz: Vector) -> _InProgress | None:
    earlier = _LOOPS.pop(call.dz, None)
    if iz[0] != _IN_LOOP or call.afresh:
        return None
    if earlier is None:
        raise RuntimeError(
            "iz says that a call loop is in progress, but this process has none in this dz. The "
            "zones can be saved only once the loop has ended; for a cold start, set iz(1) to 0"
        )
    return earlier if (earlier.given.n, earlier.given.ndz) == (call.n, call.ndz) else None


def _arguments(call: _Step, caller: _Caller) -> Arguments:
    reals = call.dxmin, call.df1, call.epsg
    printing = call.impres, Lines(caller.write)
    counts = call.niter, call.nsim, call.ndz
    return Arguments(call.n, *reals, call.normtype.decode(), *printing, list(call.imode), *counts)


def _begin(
    call: _Step, given: Arguments, caller: _Caller, start: tuple[Vector, float, Vector], iz: Vector
) -> Loop:
    if (variant := (call.variant or b"manual").decode(errors="replace")) not in VARIANTS:
        raise RuntimeError(f"MODULOPT_M1QN3 is {variant!r}, and must be {' or '.join(VARIANTS)}")
    zones = None, None, None  # the C passes the caller's own
    metric = inner_product(caller.prosca if call.prosca.function else euclid, zones)
    changes: Any = (caller.ctonb, caller.ctcab) if call.ctonb.function else (ctonbe, ctcabe)
    geometry = metric, basis(changes[0], changes[1], zones)
    return Loop(given, geometry, start, (iz, view(call.dz, call.ndz)), variant)
