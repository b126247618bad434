"""Which files have been taken as answers, so that none is taken for a second simulation."""

import json
import zlib
from contextlib import suppress
from pathlib import Path

from modulopt.saving.atomic import replacing

_KEPT = 200


def stamp(path: Path) -> str:
    """What changes when a file is written anew, even within one tick of a coarse clock."""
    stat = path.stat()
    with open(path, "rb") as file:
        start = zlib.crc32(file.read(2**16))
    return f"{stat.st_ino} {stat.st_mtime_ns} {stat.st_size} {start}"


def claim(ledger: Path, simulation: int, files: list[Path]) -> None:
    """Note that `files` answer this simulation, or refuse one that answered an earlier one."""
    taken: dict[str, int] = {}
    with suppress(OSError, ValueError, TypeError):  # it is only a safeguard
        taken = {key: int(number) for key, number in dict(json.loads(ledger.read_bytes())).items()}
    stamps = {stamp(file): file for file in files if file.is_file()}
    for mark, file in stamps.items():
        if taken.get(mark, simulation) < simulation:
            raise ValueError(
                f"{file} is stale: it has not been written since it answered simulation "
                f"{taken[mark]}. Did the model run?"
            )
    if stamps:
        kept = list((taken | dict.fromkeys(stamps, simulation)).items())[-_KEPT:]
        with replacing(ledger) as out:
            out.write(json.dumps(dict(kept)).encode())
