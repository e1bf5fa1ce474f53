"""Collectives for objects of any size. MPI's own counts end at 2 GiB."""

import time
from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

T = TypeVar("T")
LONGEST_NAP_SECONDS = 0.005


def broadcast(comm: MPI.Comm, value: T) -> T:
    """Rank 0's value, on every rank."""
    if comm.size == 1:
        return value
    received: T = pkl5.Intracomm(comm).bcast(value)
    return received


def wait_for_all(comm: MPI.Comm) -> None:
    """A barrier that sleeps. MPI's own spins, and takes the core from a rank that has work."""
    nap_until(comm.Ibarrier().Test)


def nap_until(has_happened: Callable[[], bool]) -> None:
    started = time.monotonic()
    while not any(has_happened() for _ in range(8)):  # each call advances MPI by a little
        time.sleep(min(0.05 * (time.monotonic() - started), LONGEST_NAP_SECONDS))


def gather(comm: MPI.Comm, value: T) -> list[T]:
    """Every rank's value on rank 0, and an empty list on the others."""
    return [value] if comm.size == 1 else pkl5.Intracomm(comm).gather(value) or []
