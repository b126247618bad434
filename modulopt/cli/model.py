"""Run the user's model as a child process, which does not outlive the command."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_GRACE = 10  # seconds for a model to end when asked, before it is killed
_PS = "ps", "-A", "-o", "pid=", "-o", "ppid="
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def interruptible() -> Iterator[None]:
    """Make the signals that end a job unwind the stack, as Ctrl-C does."""

    def interrupt(number: int, frame: Any) -> None:
        raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    taken = [n for n in _ENDINGS if main and signal.getsignal(n) is signal.SIG_DFL]  # not nohup's
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def call(words: list[str]) -> int:
    """The model's exit code. It stays in our process group, as terminals and schedulers expect."""
    with subprocess.Popen(words, preexec_fn=_die_with_parent()) as model:
        try:
            return model.wait()
        except BaseException:
            family = _family(model.pid)
            _signal(family, signal.SIGTERM)
            try:
                model.wait(_GRACE)
            except subprocess.TimeoutExpired:
                _signal(family, getattr(signal, "SIGKILL", signal.SIGTERM))
            raise


def _die_with_parent() -> Any:
    """On Linux, this tells the model of a SIGKILL of the command, but not the model's children."""
    if sys.platform != "linux":
        return None
    prctl, set_death_signal = ctypes.CDLL(None).prctl, 1
    return lambda: prctl(set_death_signal, signal.SIGTERM.value)


def _family(root: int) -> list[int]:
    """A process and all its descendants, where they can be found: a model is often a script."""
    children: dict[int, list[int]] = {}
    for process, parent in list(_from_proc()) or _from_ps():
        children.setdefault(parent, []).append(process)
    family = [root]
    for member in family:
        family += children.pop(member, [])
    return family


def _from_proc() -> Iterator[tuple[int, int]]:
    """Each process, with its parent."""
    for stat in Path("/proc").glob("[0-9]*/stat") if sys.platform == "linux" else ():
        with suppress(OSError):
            yield int(stat.parent.name), int(stat.read_bytes().rpartition(b")")[2].split()[1])


def _from_ps() -> list[tuple[int, int]]:
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        table = subprocess.check_output(_PS, stderr=subprocess.DEVNULL, timeout=_GRACE)
        return [(int(own), int(parent)) for own, parent in map(bytes.split, table.splitlines())]
    return []


def _signal(processes: list[int], number: int) -> None:
    for process in processes:
        with suppress(OSError):
            os.kill(process, number)
