"""Refuse a run that cannot fit in memory, before its first simulation.

The system hands out pages lazily, so the allocation itself would succeed, and the process would
be killed hours later, when the last pairs are written.
"""

import errno
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_WORTH_CHECKING = 2**26

# How file systems decline to claim space, or to sync a directory.
UNSUPPORTED = errno.EINVAL, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EBADF


def _available() -> float:
    """Bytes that this process may still use; infinite where the system does not tell."""
    try:
        lines = (line.split() for line in Path("/proc/meminfo").read_text().splitlines())
        kibibytes = {words[0]: int(words[1]) for words in lines}
        free = 1024 * (kibibytes["MemAvailable:"] + kibibytes["SwapFree:"])
    except (OSError, KeyError):
        return math.inf
    return min([free, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control groups and of their parents, in both versions."""
    groups = [("", "/")]
    with suppress(OSError, ValueError):
        lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
        groups += [(kinds, group) for _, kinds, group in lines]
    for kinds, group in groups:
        if not kinds or "memory" in kinds.split(","):
            root, name = ("memory", "memory.limit_in_bytes") if kinds else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in own, *own.parents:
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int(Path("/sys/fs/cgroup", root, folder, name).read_text())


def require_memory(size: int, purpose: str, advice: str) -> None:
    """Raise MemoryError unless `size` more bytes are available."""
    if size > _WORTH_CHECKING and size > (available := _available()):
        raise MemoryError(
            f"{purpose} need {size / 2**30:.1f} GiB of memory, but {available / 2**30:.1f} GiB "
            f"is available; {advice}"
        )
