"""Refuse a run that cannot fit in memory, before its first simulation.

The system hands out pages lazily, so the allocation itself would succeed, and the process would
be killed hours later, when the last pairs are written.
"""

import errno
import platform
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

_WORTH_CHECKING = 2**26
_LIMITS = 6  # that each rank names to the others
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache", "total_shmem"
_VERSION_2 = "memory.max", "memory.current", "file", "shmem"

# How file systems decline to claim space, or to sync a directory.
UNSUPPORTED = errno.EINVAL, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EBADF


def _room() -> dict[str, int]:
    """The bytes left on the machine, in this process's control groups, and in their parents."""
    try:
        lines = (line.split() for line in Path("/proc/meminfo").read_text().splitlines())
        kibibytes = {words[0]: int(words[1]) for words in lines}
        room = {"": 1024 * (kibibytes["MemAvailable:"] + kibibytes["SwapFree:"])}
    except (OSError, KeyError):
        return {}
    groups = [("", "/")]
    with suppress(OSError, ValueError):
        lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
        groups += [(kinds, group) for _, kinds, group in lines]
    for kinds, group in groups:
        if not kinds or "memory" in kinds.split(","):
            root, files = ("memory", _VERSION_1) if kinds else ("", _VERSION_2)
            own = Path(group.lstrip("/"))
            for folder in (Path("/sys/fs/cgroup", root, path) for path in (own, *own.parents)):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    room[str(folder)] = _left(folder, *files)
    return room


def _left(group: Path, limit: str, usage: str, cache: str, shared: str) -> int:
    """The page cache counts as free, since it gives way; but not files that live in memory."""
    most, used = int((group / limit).read_text()), 0
    with suppress(OSError, ValueError):
        used = int((group / usage).read_text())
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        used -= int(counts.get(cache, 0)) - int(counts.get(shared, 0))
    return max(most - used, 0)


def require_memory(
    size: int, purpose: str, advice: str, gather: Callable[[list[int]], Any] | None = None
) -> None:
    """Raise MemoryError unless `size` more bytes are available.

    Under MPI, `gather` stacks a row from each rank, so that those under one limit are added up.
    """
    if gather is None and size <= _WORTH_CHECKING:
        return
    tightest = sorted(_room().items(), key=lambda limit: limit[1])[:_LIMITS]
    marks = [1 + zlib.crc32(f"{platform.node()} {name}".encode()) for name, _ in tightest]
    own = [size, *marks, *[0] * (_LIMITS - len(marks))]
    rows = [own] if gather is None else gather(own).tolist()
    for mark, (_, available) in zip(marks, tightest, strict=True):
        sizes = [row[0] for row in rows if mark in row[1:]]
        if sum(sizes) > max(available, _WORTH_CHECKING):
            shared = f", on the {len(sizes)} MPI ranks that share it" if len(sizes) > 1 else ""
            raise MemoryError(
                f"{purpose} need {sum(sizes) / 2**30:.1f} GiB of memory{shared}, but "
                f"{available / 2**30:.1f} GiB is available; {advice}"
            )
