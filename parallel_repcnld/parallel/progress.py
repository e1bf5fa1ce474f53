"""Progress as a bar on a terminal, and as plain lines in a log."""

import os
import sys
import time
from datetime import timedelta
from typing import Any

LINE_SECONDS = (10.0, 300.0)


class Reporter:
    """This one is silent."""

    def say(self, text: str) -> None: ...

    def begin(self, done: int, warmup: int, total: int) -> None: ...

    def advance(self, done: int) -> None: ...

    def expect(self, total: int) -> None:
        """A new estimate of the last step."""

    def end(self) -> None: ...


class Lines(Reporter):
    def say(self, text: str) -> None:
        print(text, flush=True)

    def begin(self, done: int, warmup: int, total: int) -> None:
        self._first, self._warmup, self._total = done, warmup, total
        self._started = time.monotonic()
        self._next_line = self._started + LINE_SECONDS[0]

    def advance(self, done: int) -> None:
        now = time.monotonic()
        if now < self._next_line or done == self._first:
            return
        elapsed = now - self._started
        self._next_line = now + min(max(elapsed / 5, LINE_SECONDS[0]), LINE_SECONDS[1])
        rate = (done - self._first) / elapsed
        left = timedelta(seconds=round(min((self._total - done) / rate, 1e12)))
        self.say(f"{self._phase(done)}: step {done}/{self._total}, {rate:.4g} steps/s, {left} left")

    def expect(self, total: int) -> None:
        self._total = total

    def _phase(self, done: int) -> str:
        return "warm-up" if done < self._warmup else "sampling"


class Bar(Lines):
    _bar: Any = None

    def begin(self, done: int, warmup: int, total: int) -> None:
        from tqdm import tqdm

        super().begin(done, warmup, total)
        # A launcher's pipe has no size to ask for.
        self._bar = tqdm(total=total, initial=done, unit="step", ncols=79, nrows=20)

    def say(self, text: str) -> None:
        (super().say if self._bar is None else self._bar.write)(text)

    def advance(self, done: int) -> None:
        self._bar.set_description_str(self._phase(done), refresh=False)
        self._bar.update(done - self._bar.n)

    def expect(self, total: int) -> None:
        self._bar.total = total

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()


def make_reporter(speaks: bool) -> Reporter:
    return Reporter() if not speaks else Bar() if _has_terminal() else Lines()


def _has_terminal() -> bool:
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return sys.stderr.isatty()
    # A rank's own streams say nothing of where mpirun sends them.
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
