"""How the ranks of a run come to one answer. A process on its own agrees with itself."""

import json
import math
import zlib
from typing import TypeAlias

import numpy as np

from modulopt.parallel.communicator import Communicator

# Whether to stop, whether the simulation failed, whether one was made; f; the slope.
Answer: TypeAlias = tuple[bool, bool, bool, float, float]


def agree_on_answer(comm: Communicator, stop: bool, asked: bool, f: float, share: float) -> Answer:
    """In one collective call. A stop on any rank holds for all, and so does a failure."""
    failed = not math.isfinite(share)
    if comm.size == 1:
        return stop, failed, asked or not stop, f, share
    own = f if comm.rank == 0 else 0.0  # so that all branch on the same bits
    stops, failures, asks, f, slope = comm.reduce([stop, failed, asked, own, share], [])
    return stops > 0, failures > 0, asks > 0 or not stops, f, slope


def require_one_value(comm: Communicator, f: float) -> None:
    highest, negated_lowest = comm.reduce([], [f, -f])
    if not math.isclose(highest, -negated_lowest, rel_tol=1e-6):
        raise ValueError(
            f"f ranges from {-negated_lowest} to {highest} over the MPI ranks: the simulator "
            "must return the whole f on every rank, and its own slice of g"
        )


def require_same(comm: Communicator, settings: dict[str, str]) -> None:
    """Raise, on every rank, an error that names a setting in which some rank differs from 0."""
    if comm.size == 1:
        return
    text = json.dumps(settings)
    if comm.is_alike(zlib.crc32(text.encode())):
        return
    first = json.loads(_spread(comm, 0, text))
    name = next((n for n in first | settings if first.get(n) != settings.get(n)), None)
    if (rank := int(comm.reduce([], [-1 if name is None else comm.rank])[0])) >= 0:
        own = (
            f"{name} is {first.get(name)} on rank 0, but {settings.get(name or '')} on rank {rank}"
        )
        raise ValueError(f"all MPI ranks need the same settings: {_spread(comm, rank, own)}")


def _spread(comm: Communicator, rank: int, text: str) -> str:
    """One rank's text, on all."""
    data = np.frombuffer(text.encode() if comm.rank == rank else b"", np.uint8)
    whole = np.zeros(int(comm.reduce([data.size], [])[0]))
    whole[: data.size] = data
    pieces = (comm.allreduce(whole[k : k + 30]) for k in range(0, whole.size, 30))  # a frame each
    return np.concatenate(list(pieces)).astype(np.uint8).tobytes().decode()
