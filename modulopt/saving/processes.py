"""Marks by which one process can tell that another, which has left a file, is gone."""

import os
import platform
import re
import zlib
from contextlib import suppress


def _machine() -> str:
    """It stands for the set of processes whose numbers mean the same: a host, or a container."""
    name = platform.node()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(name.encode(errors='replace')):08x}"


def own_mark() -> str:
    return f"{_machine()}-{os.getpid()}"


def is_mark(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-f]{8}-[0-9]{1,9}", text))


def has_ended(mark: str) -> bool:
    """False where that cannot be known: on another machine, or on Windows."""
    machine, _, process = mark.partition("-")
    if not is_mark(mark) or machine != _machine() or os.name != "posix":
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
