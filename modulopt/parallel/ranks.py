"""The ranks of an mpi4py communicator."""

import functools
import sys
import time
import traceback
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.parallel.frames import Framed

_FORWARDING = 1.0  # seconds for the launcher to pass on our output, which an abort makes it drop


@functools.cache
def _sum_and_max() -> Any:
    def combine(incoming: Any, running: Any, datatype: Any) -> None:
        new, total = np.frombuffer(incoming, complex), np.frombuffer(running, complex)
        total.real += new.real
        total.imag = np.maximum(total.imag, new.imag)

    return require("mpi4py.MPI", "mpi").Op.Create(combine, commute=True)


@functools.cache
def _twin_key() -> Any:
    comm = require("mpi4py.MPI", "mpi").Comm
    return comm.Create_keyval(delete_fn=lambda comm, key, twin: twin.Free())


def _require_running() -> None:
    """Any other call would end the process, with no traceback."""
    if require("mpi4py.MPI", "mpi").Is_finalized():
        raise RuntimeError("MPI has been finalised, and vectors that are spread over ranks need it")


def _private(comm: Any) -> Any:
    """A twin of `comm`, freed with it, on which no frame can meet a call of the simulator's."""
    if not isinstance(comm, require("mpi4py.MPI", "mpi").Comm):
        return comm
    if (twin := comm.Get_attr(_twin_key())) is None:
        comm.Set_attr(_twin_key(), twin := comm.Dup())
    return twin


class Ranks(Framed):
    def __init__(self, comm: Any, patience: float | None) -> None:
        _require_running()
        super().__init__(comm.Get_rank(), comm.Get_size(), patience)
        self._comm = comm

    def __enter__(self) -> None:
        if not self._depth:
            _require_running()
        super().__enter__()

    def _send(self, frame: Vector) -> Vector:
        reduced = np.empty_like(frame)
        _private(self._comm).Allreduce(frame, reduced, op=_sum_and_max())
        return reduced

    def _add(self, shares: Vector) -> Vector:
        totals = np.empty(shares.shape)
        _private(self._comm).Allreduce(shares, totals)
        return totals

    def _abort(self, error: BaseException) -> None:
        """The others are waiting for this rank in the user's own code, where we cannot reach."""
        try:
            traceback.print_exception(error)
            print(
                f"modulopt: rank {self.rank} raised this, and the other ranks have not come back "
                f"to the solver in {self._patience:g} s (Distributed's patience). "
                "Aborting the job.",
                file=sys.stderr,
                flush=True,
            )
            time.sleep(_FORWARDING)
        finally:  # a log on a full disk must not leave the job hanging
            self._comm.Abort(1)
