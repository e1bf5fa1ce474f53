"""Signs of life from a command, on the error stream so that its output stays clean."""

import sys
import threading
import time
from typing import Self

from parallel_repcnld.parallel.progress import Reporter

LONGEST_SILENCE = 8.0


class Heartbeat(Reporter):
    """Says what it is `doing` whenever nothing else has been said for a while."""

    def __init__(self, doing: str, speaks: bool = True) -> None:
        self.doing, self._speaks = doing, speaks
        self._started = self._spoke = time.monotonic()
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def say(self, text: str) -> None:
        self._spoke = time.monotonic()
        if self._speaks:
            print(text, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._is_over.set()
        self._thread.join()

    def _beat(self) -> None:
        while not self._is_over.wait(self._spoke + LONGEST_SILENCE - time.monotonic()):
            if time.monotonic() >= self._spoke + LONGEST_SILENCE:
                self.say(f"{self.doing}: {time.monotonic() - self._started:.0f} s so far")
