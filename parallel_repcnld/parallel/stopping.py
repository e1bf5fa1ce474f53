"""Signals and the wall-time limit, as a flag that the run loop reads between steps."""

import signal
import threading
import time
from typing import Any, Self

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequest:
    def __init__(self) -> None:
        self.is_signalled = False
        self._created = time.monotonic()
        self._previous: dict[int, Any] = {}

    def is_due(self, wall_seconds: float | None) -> bool:
        if wall_seconds is None:
            return self.is_signalled
        return self.is_signalled or time.monotonic() - self._created >= wall_seconds

    def listen(self) -> None:
        """May be called again, as importing a library can replace the handlers."""
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                self._previous.setdefault(number, signal.signal(number, self._receive))

    def restore_handlers(self) -> None:
        while self._previous:
            number, handler = self._previous.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *exception: object) -> None:
        self.restore_handlers()

    def _receive(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and self.is_signalled:
            raise KeyboardInterrupt
        self.is_signalled = True
