"""Lets the ranks that would wait for the first one's analysis take a share of it."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from parallel_repcnld.parallel.messages import T, nap_until
from parallel_repcnld.spread import Spread


def on_first_rank(world: MPI.Intracomm, task: Callable[[Spread], T]) -> T | None:
    """Collective. The other ranks work for the first until its task is done, and get None."""
    comm, outcome = pkl5.Intracomm(world.Dup()), None
    if comm.rank == 0:
        outcome = task(partial(_spread, comm))
        for rank in range(1, comm.size):
            comm.send(None, rank)
    else:
        while order := _receive(comm, 0):
            function, item = order
            comm.send(function(item), 0)
    comm.Free()
    return outcome


def _spread(
    comm: Any, function: Callable[[Any], T], items: Iterable[Any], most_ranks: int
) -> Iterator[T]:
    """Holds one item at a time, however many ranks there are."""
    waiting, helpers = iter(items), range(1, min(comm.size, most_ranks))
    while True:
        busy = []
        for rank, item in zip(helpers, waiting, strict=False):
            comm.send((function, item), rank)
            busy.append(rank)
        own = [function(item) for item in islice(waiting, 1)]
        yield from [*(_receive(comm, rank) for rank in busy), *own]
        if not own:
            return


def _receive(comm: Any, rank: int) -> Any:
    nap_until(lambda: comm.Iprobe(rank))
    return comm.recv(source=rank)
