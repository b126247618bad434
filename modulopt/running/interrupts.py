"""Keep Ctrl-C from tearing an update in two."""

import signal
import threading
from typing import Any, Self


class Interrupts:
    """Within the block, a first Ctrl-C waits while `held`, and `release` then raises it.

    A second one is obeyed at once. A program that has its own handler is left alone.
    """

    def __init__(self) -> None:
        self.held = self._pending = self._installed = False

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._installed = True
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._installed and signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, number: int, frame: Any) -> None:
        if self._pending or not self.held:
            raise KeyboardInterrupt
        self._pending = True

    def release(self) -> None:
        self.held = False
        if self._pending:
            raise KeyboardInterrupt
