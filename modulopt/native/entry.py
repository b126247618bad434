"""The one function that the C calls. No error leaves it, and nothing is printed."""

import ctypes
from collections.abc import Callable

PROTOCOL = 1  # of library/library.h
_MESSAGE = 2048  # bytes


def _handler(name: str) -> Callable[[int], tuple[int, str]]:
    """Each face is imported only by a program that uses it."""
    if name == "m1qn3":
        from modulopt.native.m1qn3 import step

        return step
    from modulopt.native.ask_tell import answer

    return lambda address: answer(name, address)


def _enter(name: bytes, arguments: int, message: int) -> int:
    try:
        code, words = _handler(name.decode())(arguments)
    except BaseException as error:
        code, words = -1, str(error) or type(error).__name__
    if words:
        data = words.encode(errors="replace")[: _MESSAGE - 1].decode(errors="ignore").encode()
        ctypes.memmove(message, data + b"\0", len(data) + 1)
    return code


_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_void_p)(_enter)


def address(protocol: int) -> int:
    if protocol != PROTOCOL:
        raise ImportError("this libmodulopt belongs to another release: link the installed one")
    return ctypes.cast(_ENTRY, ctypes.c_void_p).value or 0
