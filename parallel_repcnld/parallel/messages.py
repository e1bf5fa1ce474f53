"""Collectives for objects of any size. MPI's own counts end at 2 GiB."""

from typing import TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

T = TypeVar("T")


def broadcast(comm: MPI.Comm, value: T) -> T:
    """Rank 0's value, on every rank."""
    if comm.size == 1:
        return value
    received: T = pkl5.Intracomm(comm).bcast(value)
    return received


def gather(comm: MPI.Comm, value: T) -> list[T]:
    """Every rank's value on rank 0, and an empty list on the others."""
    return [value] if comm.size == 1 else pkl5.Intracomm(comm).gather(value) or []
