"""Refuse a run that cannot fit in memory, before its first simulation.

The system hands out pages lazily, so the allocation itself would succeed, and the process would
be killed hours later, when the last pairs are written.
"""

import math
from pathlib import Path

_WORTH_CHECKING = 2**26


def _available() -> float:
    """Bytes that this process may still use; infinite where the system does not tell."""
    try:
        lines = (line.split() for line in Path("/proc/meminfo").read_text().splitlines())
        kibibytes = {words[0]: int(words[1]) for words in lines}
        free = 1024 * (kibibytes["MemAvailable:"] + kibibytes["SwapFree:"])
    except (OSError, KeyError):
        return math.inf
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def require_memory(size: int, purpose: str, advice: str) -> None:
    """Raise MemoryError unless `size` more bytes are available."""
    if size > _WORTH_CHECKING and size > (available := _available()):
        raise MemoryError(
            f"{purpose} need {size / 2**30:.1f} GiB of memory, but {available / 2**30:.1f} GiB "
            f"is available; {advice}"
        )
