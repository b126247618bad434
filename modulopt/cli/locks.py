"""Keep two commands from changing one run at once."""

import importlib
import os
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from modulopt.saving import processes
from modulopt.saving.atomic import token

LOCK = "lock"
CLAIM = "lock.held"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """By a lock of the system's, which ends with the process; or else by a file of its own."""
    with ExitStack() as stack:
        file = stack.enter_context(open(folder / LOCK, "a"))
        try:
            is_held = _by_flock(file) or _by_windows(file, stack)
        except BlockingIOError:
            raise ValueError(_busy(folder)) from None
        if not is_held:
            stack.enter_context(_claimed(folder))
        yield


def _busy(folder: Path) -> str:
    return f"another modulopt command is at work on {folder}"


def _by_flock(file: IO[str]) -> bool:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):  # as on Lustre, unless it is mounted with flock
        return False
    return True


def _by_windows(file: IO[str], stack: ExitStack) -> bool:
    try:
        windows = importlib.import_module("msvcrt")
        windows.locking(file.fileno(), windows.LK_NBLCK, 1)
    except PermissionError:
        raise BlockingIOError from None
    except (ImportError, OSError):
        return False
    stack.callback(windows.locking, file.fileno(), windows.LK_UNLCK, 1)
    return True


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """The file names its owner, so that what a kill has left on this machine is cleared."""
    claim = folder / CLAIM
    _clear_if_abandoned(claim)
    try:
        file = open(claim, "x", encoding="utf-8", errors="replace")  # noqa: SIM115
    except FileExistsError:
        owner = _content(claim).partition("\n")[2].strip()
        raise ValueError(
            f"{_busy(folder)} ({owner}). If it has been killed, delete {claim}"
        ) from None
    try:
        with file:
            file.write(f"{processes.own_mark()}\nprocess {os.getpid()} on {platform.node()}\n")
        yield
    finally:
        with suppress(OSError):
            claim.unlink()


def _content(claim: Path) -> str:
    with suppress(OSError):
        return claim.read_text("utf-8", "replace")
    return ""


def _clear_if_abandoned(claim: Path) -> None:
    seen = _content(claim)
    if not processes.has_ended(seen.partition("\n")[0]):
        return
    aside = claim.with_name(f"{CLAIM}.{token()}")
    with suppress(OSError):
        claim.rename(aside)
        if _content(aside) == seen:
            aside.unlink()
        else:  # another command has cleared it first, and this is that one's claim
            aside.rename(claim)
