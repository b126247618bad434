"""Collective calls that an error on one rank cannot leave waiting.

A rank that raises does not know which call the others will make next, so all calls look alike:
one ``Allreduce`` of a *frame*, whose length every rank knows. Real parts are added, the largest
imaginary parts are kept, and the last of those is an alarm. A rank that raises sends one frame with
the alarm set, then one with its error's words, and the others raise on reading them.
"""

import functools
import sys
import threading
import time
import traceback
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt._extras import require
from modulopt.parallel.communicator import Communicator

_FIRST_WIDTH, _WIDEST = 30, 512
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


def _require_running(mpi: Any) -> None:
    if mpi.Is_finalized():  # any other call would end the process, with no traceback
        raise RuntimeError("MPI has been finalised, and vectors that are spread over ranks need it")


def _private(comm: Any) -> Any:
    """A twin of `comm`, freed with it, on which no frame can meet a call of the simulator's."""
    mpi = require("mpi4py.MPI", "mpi")
    if not isinstance(comm, mpi.Comm):
        return comm
    if (twin := comm.Get_attr(_twin_key())) is None:
        comm.Set_attr(_twin_key(), twin := comm.Dup())
    return twin


class Ranks(Communicator):
    def __init__(self, comm: Any, patience: float | None) -> None:
        _require_running(require("mpi4py.MPI", "mpi"))
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._patience, self._width, self._depth = patience, _FIRST_WIDTH, 0
        self._error: BaseException | None = None  # raised on this rank, within the outermost block
        self._alarmed = False  # every rank knows of an error

    def reduce(self, sums: list[float], maxima: list[float]) -> list[float]:
        if len(sums) > self._width:
            return [*self.allreduce(np.array(sums)).tolist(), *self.reduce([], maxima)]
        frame = self._exchange(sums, maxima)
        return [*frame.real[: len(sums)].tolist(), *frame.imag[: len(maxima)].tolist()]

    def allreduce(self, shares: Vector) -> Vector:
        if shares.size <= self._width:
            return (
                self._exchange(shares.ravel(), []).real[: shares.size].reshape(shares.shape).copy()
            )
        own, totals = np.ascontiguousarray(shares, float), np.empty(shares.shape)
        self._exchange([], [])  # after which all ranks are known to be here
        _private(self._comm).Allreduce(own, totals)
        if shares.size <= _WIDEST:
            self._width = min(2 * shares.size, _WIDEST)
        return totals

    def _exchange(self, sums: Any, maxima: list[float]) -> Vector:
        if self._error is not None and self.size > 1:  # caught, but we may have missed a call
            raise self._error
        frame = np.zeros(self._width, complex)
        frame.real[: len(sums)], frame.imag[: len(maxima)] = sums, maxima
        if (frame := self._send(frame)).imag[-1]:
            culprit = int(frame.imag[-1]) - 1
            error = RuntimeError(
                f"another MPI rank raised an error; the traceback of rank {culprit} gives the "
                f"cause: {self._spread_cause('')}"
            )
            if self._depth:
                self._error, self._alarmed = error, True
            raise error
        return frame

    def _send(self, frame: Vector) -> Vector:
        reduced = np.empty_like(frame)
        _private(self._comm).Allreduce(frame, reduced, op=_sum_and_max())
        return reduced

    def _spread_cause(self, own: str) -> str:
        """One rank's words, on all: the first to exit may end the job before that one prints."""
        frame, data = np.zeros(_WIDEST, complex), own.encode(errors="replace")[:_WIDEST]
        frame.real[: len(data)] = list(data)
        received = self._send(frame).real.astype(np.uint8).tobytes()
        return received.decode(errors="ignore").strip("\0\n")

    def __enter__(self) -> None:
        if not self._depth:
            _require_running(require("mpi4py.MPI", "mpi"))
        self._depth += 1

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._depth -= 1
        self._error = self._error or error
        if not self._depth:
            first, known, self._error, self._alarmed = self._error, self._alarmed, None, False
            if first is not None and not known and self.size > 1:
                self._sound_alarm(first)

    def _sound_alarm(self, error: BaseException) -> None:
        frame = np.zeros(self._width, complex)
        frame.imag[-1] = self.rank + 1
        watchdog = threading.Timer(self._patience or 0, self._abort, [error])
        if self._patience is not None:
            watchdog.start()
        try:
            named = self._send(frame).imag[-1] == self.rank + 1  # of several that raised
            self._spread_cause("".join(traceback.format_exception_only(error)) if named else "")
        finally:
            watchdog.cancel()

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
