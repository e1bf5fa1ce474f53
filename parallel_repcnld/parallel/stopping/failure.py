"""Ends the whole job when any rank fails, with one message however many ranks fail."""

import ctypes
import sys
import time
from contextlib import suppress
from typing import NoReturn

from mpi4py import MPI

from parallel_repcnld.errors import InputError, RunError
from parallel_repcnld.parallel.stopping.signals import describe_ending

RIVAL_SECONDS = 0.3
FALLBACK_SECONDS = 5.0


class Alarm:
    """A context that aborts on an exception. It uses no collective for that, because
    the ranks that have not failed may be anywhere."""

    def __init__(self, world: MPI.Intracomm) -> None:
        self._comm = world.Dup()

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            self._abort(error)
        self._comm.Free()

    def _abort(self, error: BaseException) -> NoReturn:
        text, status = describe_ending(error)
        if self._wins_the_floor():
            if not isinstance(error, InputError | RunError):
                text += f"\nRank {self._comm.rank} failed. Checkpoints made so far are whole."
            sys.stdout.flush()
            print(text, file=sys.stderr, flush=True)
            time.sleep(0.1)  # the launcher drops output that it has not yet forwarded
        else:
            time.sleep(FALLBACK_SECONDS)
        _silence_abort_banner()
        self._comm.Abort(status)

    def _wins_the_floor(self) -> bool:
        """The first rank to fail speaks; of several that fail together, the lowest."""
        comm = self._comm
        if any(comm.Iprobe() for _ in range(10)):
            return False
        notices = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
        deadline = time.monotonic() + RIVAL_SECONDS
        outranked = False
        while time.monotonic() < deadline:
            MPI.Request.Testall(notices)
            outranked = outranked or any(comm.Iprobe(rank) for rank in range(comm.rank))
            time.sleep(0.01)
        return not outranked


def _silence_abort_banner() -> None:
    """Open MPI 4 would bury our message under its own. Its setting for that is changed only here
    and now: in the environment it would also hide failed starts, and that a rank was killed."""
    with suppress(OSError, ValueError):  # another MPI
        ctypes.c_bool.in_dll(ctypes.CDLL(MPI.__file__), "orte_execute_quiet").value = True
