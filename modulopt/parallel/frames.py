"""Collective calls that an error on one rank cannot leave waiting.

A rank that raises does not know which call the others will make next, so all calls look alike:
one reduction of a *frame*, whose length every rank knows. Real parts are added, the largest
imaginary parts are kept, and the last of those is an alarm. A rank that raises sends one frame with
the alarm set, then one with its error's words, and the others raise on reading them.
"""

import threading
import traceback
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.parallel.communicator import Communicator

_FIRST_WIDTH = 30
_WIDEST = 512


class Framed(Communicator, ABC):
    """A rank that has raised waits `patience` seconds for the others, or for ever."""

    def __init__(self, rank: int, size: int, patience: float | None) -> None:
        self.rank = rank
        self.size = size
        self._patience = patience
        self._width = _FIRST_WIDTH
        self._depth = 0
        self._error: BaseException | None = None  # raised on this rank, within the outermost block
        self._alarmed = False  # every rank knows of an error

    @abstractmethod
    def _send(self, frame: Vector) -> Vector:
        """The sums of the ranks' real parts, and the largest of their imaginary parts."""

    @abstractmethod
    def _add(self, shares: Vector) -> Vector:
        """The sum of the ranks' arrays, in a new one."""

    def _abort(self, error: BaseException) -> None:
        """End the job, once patience has run out."""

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
        own = np.ascontiguousarray(shares, float)
        self._exchange([], [])  # after which all ranks are known to be here
        totals = self._add(own)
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
            cause = self._spread_cause("")
            error = RuntimeError(
                f"another MPI rank raised an error; {self._where(culprit)}: {cause}"
            )
            if self._depth:
                self._error, self._alarmed = error, True
            raise error
        return frame

    def _where(self, culprit: int) -> str:
        return f"the traceback of rank {culprit} gives the cause"

    def _spread_cause(self, own: str) -> str:
        """One rank's words, on all: the first to exit may end the job before that one prints."""
        frame, data = np.zeros(_WIDEST, complex), own.encode(errors="replace")[:_WIDEST]
        frame.real[: len(data)] = list(data)
        received = self._send(frame).real.astype(np.uint8).tobytes()
        return received.decode(errors="ignore").strip("\0\n")

    def __enter__(self) -> None:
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
