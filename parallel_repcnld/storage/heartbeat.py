"""Touches a file while a process lives. It runs as a process of its own, because a thread
would stall for as long as a compiled model holds Python's interpreter lock."""

import os
import select
import signal
import subprocess
import sys
from contextlib import suppress

SECONDS = 1.0


def start(path: str) -> int:
    """Returns a descriptor. Closing it, as the end of this process does, ends the touching."""
    theirs, ours = os.pipe()
    command = [sys.executable, "-I", "-S", __file__, path, str(os.getpid())]
    quiet = subprocess.DEVNULL
    with suppress(OSError):  # without it the claim can be taken over, which its owner then finds
        subprocess.run(command, stdin=theirs, stdout=quiet, stderr=quiet, start_new_session=True)
    os.close(theirs)
    return ours


def _beat(path: str, owner: int) -> None:
    while not select.select([sys.stdin], [], [], SECONDS)[0]:
        try:
            os.kill(owner, 0)  # a forked child of the owner may be keeping the pipe open
        except ProcessLookupError:
            return
        with suppress(OSError):
            os.utime(path)


if __name__ == "__main__":
    # The owner outlives these while it finishes its step.
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    if os.fork() == 0:  # no child of the owner's, so that a model can wait for all of its own
        _beat(sys.argv[1], int(sys.argv[2]))
