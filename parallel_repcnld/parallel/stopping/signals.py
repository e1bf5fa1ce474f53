"""Signals and the wall-time limit, as a flag that the run loop reads between steps.

Slurm and terminals signal a rank's children too: a compiler, or a user's solver. A child inherits
no handler, but it does inherit what is blocked or ignored, and so SIGUSR1 is kept from it. SIGTERM
and SIGINT are not, as a model must be able to end its children.
killed_children.py deals with those.
"""

import glob
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from parallel_repcnld.errors import EXIT_UNFINISHED, RunError, describe_failure

WARNING = signal.SIGUSR1
ENDINGS = (signal.SIGTERM, signal.SIGINT)


class Interrupted(RunError):
    """The stop signal broke the work in hand, so the run ends without a further checkpoint."""

    follows_checkpoint = False

    def __init__(self, cause: object) -> None:
        if isinstance(cause, Exception):
            cause = f"{type(cause).__name__}: {cause}"
        super().__init__(
            "Stopped unfinished. The signal seems to have ended a process that the model needs "
            f"({cause}). The last checkpoint, if any, stands. Continue with --resume."
        )


def describe_ending(error: BaseException) -> tuple[str, int]:
    """The text to show, and the exit status."""
    if isinstance(error, Interrupted):
        return str(error), EXIT_UNFINISHED
    return describe_failure(error)


class StopRequest:
    def __init__(self) -> None:
        self._has_received = False
        self._created = time.monotonic()
        self._previous: dict[int, Any] = {}
        self._was_blocked = False

    @property
    def is_signalled(self) -> bool:
        self._note_pending_warning()
        return self._has_received

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._created

    def is_past(self, wall_seconds: float | None) -> bool:
        return wall_seconds is not None and self.seconds >= wall_seconds

    def listen(self) -> None:
        """May be called again, as starting MPI or importing a library can replace the handlers."""
        if threading.current_thread() is not threading.main_thread():
            return
        was_blocked = WARNING in signal.pthread_sigmask(signal.SIG_BLOCK, [WARNING])
        if WARNING not in self._previous:
            self._was_blocked, self._previous[WARNING] = was_blocked, signal.getsignal(WARNING)
        # Some shells unblock signals for their commands, but none stops ignoring one. Linux keeps
        # an ignored signal pending if all threads block it, as those made later will.
        if not _all_threads_list_warning("SigBlk"):
            signal.signal(WARNING, self._receive)
        elif not _all_threads_list_warning("SigIgn"):
            self._note_pending_warning()  # which ignoring it discards
            signal.signal(WARNING, signal.SIG_IGN)
        for number in ENDINGS:
            self._previous.setdefault(number, signal.signal(number, self._receive))

    def restore_handlers(self) -> None:
        if self._previous and not self._was_blocked:
            # While it is still handled or ignored, so that a pending one does no harm.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [WARNING])
        while self._previous:
            number, handler = self._previous.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def excusing_failures(self) -> Iterator[None]:
        """A failure after the signal is put down to it. One with another cause will come again."""
        try:
            yield
        except Exception as error:
            if isinstance(error, RunError) or not self.is_signalled:
                raise
            raise Interrupted(error) from error

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *exception: object) -> None:
        self.restore_handlers()

    def _note_pending_warning(self) -> None:
        if not self._has_received and self._previous and WARNING in signal.sigpending():
            self._has_received = True

    def _receive(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and self.is_signalled:
            raise KeyboardInterrupt
        self._has_received = True


def _all_threads_list_warning(field: str) -> bool:
    """By the kernel's account, as `signal.getsignal` does not see what compiled code has set."""
    masks = []
    for thread in glob.glob("/proc/self/task/*"):
        with suppress(OSError):  # it has just ended
            status = Path(thread, "status").read_text(errors="replace")
            masks += re.findall(rf"^{field}:\s*(\w+)", status, re.MULTILINE)
    return bool(masks) and all(int(mask, 16) >> (WARNING - 1) & 1 for mask in masks)
