"""M1QN3's arguments, their checks, and its codes."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modulopt.classic._fortran import Unit, write
from modulopt.geometry.reductions import Norm
from modulopt.parallel.communicator import Communicator
from modulopt.running.status import Status

BAD_INPUT = 2
_SEARCH_FAILED = 6
NORMS: dict[str, Norm] = {"two": "two", "sup": "sup", "dfn": "metric"}
_OMODES = {
    Status.STOPPED: 0,
    Status.CONVERGED: 1,
    Status.BAD_START: BAD_INPUT,
    Status.UNBOUNDED: 3,
    Status.MAX_ITERATIONS: 4,
    Status.MAX_SIMULATIONS: 5,
    Status.NO_DESCENT: 7,
}


def omode_of(status: Status) -> int:
    return _OMODES.get(status, _SEARCH_FAILED)


class BadInput(Exception):
    """What the manual answers with omode = 2."""


class Arguments(NamedTuple):
    """Those that are read only at the start."""

    n: int
    dxmin: float
    df1: float
    epsg: float
    normtype: str
    impres: int
    io: Unit
    imode: Sequence[int]
    niter: int
    nsim: int
    ndz: int

    def refusal(self, reason: str) -> BadInput:
        if self.impres >= 1:
            write(self.io, f"m1qn3: {reason}")
        return BadInput(reason)

    def require(self, comm: Communicator, faults: list[str]) -> None:
        """Refuse if there is one, on this rank or another."""
        if comm.reduce([len(faults)], [])[0]:
            raise self.refusal(faults[0] if faults else "the arguments are wrong on another rank")
        if faults:  # a rank that adds nothing to prosca cannot be heard
            raise self.refusal(faults[0])

    def pairs(self, comm: Communicator) -> int:
        """How many fit in dz on every rank, once the arguments are found to be right."""
        n = self.n
        imode = self.imode
        scalar = imode[0] == 1
        m = (self.ndz - (3 if scalar else 4) * n) // (2 * n + 1)
        counts = all(1 <= k < np.inf and k % 1 == 0 for k in (self.niter, self.nsim))
        checks = [
            (n > 0 or (n == 0 and comm.size > 1), "n must be positive"),
            (counts, "niter and nsim must be positive integers"),
            (0 < self.dxmin < np.inf, "dxmin must be positive and finite"),
            (0 < self.df1 < np.inf or imode[1] != 0, "df1 must be positive and finite"),
            (0 < self.epsg < 1, "epsg must lie strictly between 0 and 1"),
            (self.normtype in NORMS, "normtype must be 'two', 'sup' or 'dfn'"),
            ({imode[0], imode[1]} <= {0, 1}, "imode(1) and imode(2) must be 0 or 1"),
            (m >= 1 or n == 0, f"ndz must be at least {(5 if scalar else 6) * n + 1}"),
        ]
        self.require(comm, [reason for right, reason in checks if not right])
        self._require_alike(comm)
        return round(-comm.reduce([], [-m])[0])

    def _require_alike(self, comm: Communicator) -> None:
        for name in ("dxmin", "df1", "epsg", "normtype", "imode", "niter", "nsim"):
            value = getattr(self, name)
            mark = zlib.crc32(str(list(value) if name == "imode" else value).encode())
            if not comm.is_alike(mark):
                raise self.refusal(f"prosca sums over several ranks, so all need the same {name}")
