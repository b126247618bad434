"""The one function that the C calls. Nothing is printed, and only an interrupt may leave it."""

import ctypes
from contextlib import nullcontext

from modulopt.native.host import ADDRESS
from modulopt.running.interrupts import Interrupts

PROTOCOL = 2  # of library/library.h
_MESSAGE = 2048  # bytes
_BEGUN = 1
_COMPLETED = 2


class _Envelope(ctypes.Structure):
    """The Envelope of library/library.h."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        *((name, ADDRESS) for name in ("arguments", "message", "as_host")),
        *((name, ctypes.c_int32) for name in ("hears_interrupts", "interrupted", "stage", "code")),
    )


def _carry_out(envelope: _Envelope) -> tuple[int, str]:
    """Each face is imported only by a program that uses it."""
    name = envelope.name.decode()
    if name == "m1qn3":
        from modulopt.native.m1qn3 import step

        return step(envelope.arguments, envelope.as_host), ""
    from modulopt.native.ask_tell import answer

    return answer(name, envelope.arguments, envelope.as_host, bool(envelope.interrupted))


def enter(address: int) -> None:
    """A Ctrl-C waits for the end of the call. The C believes only one that is marked completed."""
    envelope = _Envelope.from_address(address)
    interrupts = Interrupts()
    interrupts.held = True
    with interrupts if envelope.hears_interrupts else nullcontext():
        envelope.stage = _BEGUN
        try:
            envelope.code, words = _carry_out(envelope)
        except Exception as error:
            envelope.code = -1
            words = str(error) or type(error).__name__
        if words:
            data = words.encode(errors="replace")[: _MESSAGE - 1].decode(errors="ignore").encode()
            ctypes.memmove(envelope.message, data + b"\0", len(data) + 1)
        envelope.stage = _COMPLETED
    interrupts.release()


def address(protocol: int) -> int:
    if protocol != PROTOCOL:
        raise ImportError("this libmodulopt belongs to another release: link the installed one")
    return id(enter)
