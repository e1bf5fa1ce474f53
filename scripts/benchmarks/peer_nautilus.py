"""nautilus, importance nested sampling, with its default settings and a pool of all the ranks."""

import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import nautilus
import numpy as np
import scipy.special
from timing import WORLD

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential

# The pool sends functions by name, so each rank keeps its own model here.
_models: dict[str, Potential] = {}


class Weighted(NamedTuple):
    positions: Array
    weights: Array
    ess: float  # its own: (Σw)² / Σw²
    has_explored: bool


class _OutOfTime(BaseException):
    """No `except Exception` can hold it up."""


class RankPool:
    """Rank 0 calls `map` and takes a share of the work, while the others `serve`.

    A `deadline` interrupts the work, as the training of its networks may far outlast the time.
    """

    size = WORLD.size

    def __init__(self, deadline: float | None = None) -> None:
        self._deadline = deadline

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        items = list(items)
        seconds = 0 if self._deadline is None else max(self._deadline - time.perf_counter(), 1e-3)
        shares = _do_share(*WORLD.bcast((function, items, seconds)))
        if any(share is None for share in shares):
            raise _OutOfTime
        return [shares[index % self.size][index // self.size] for index in range(len(items))]


def _serve() -> None:
    while task := WORLD.bcast(None):
        _do_share(*task)


def _do_share(function: Callable[[Any], Any], items: list[Any], seconds: float) -> Any:
    share = None
    with suppress(_OutOfTime):
        signal.setitimer(signal.ITIMER_REAL, seconds)  # 0 sets no limit
        share = [function(item) for item in items[WORLD.rank :: WORLD.size]]
        signal.setitimer(signal.ITIMER_REAL, 0)
    return WORLD.gather(share)


def _interrupt(*_: Any) -> None:
    raise _OutOfTime


def log_likelihood(position: Array) -> float:
    potential = _models["fine"]
    return -potential.with_value(potential.state_at(position)).known["fine"].potential


def weighted_sample(potential: Potential, deadline: float, seed: int, live: int) -> Weighted:
    """Collective. It keeps the points of its exploration, as by default, and samples on."""
    _models["fine"], found = potential, None
    previous = signal.signal(signal.SIGALRM, _interrupt)
    if WORLD.rank == 0:
        size, pools = potential.prior.size, (RankPool(), RankPool(deadline))
        sampler = nautilus.Sampler(
            scipy.special.ndtri, log_likelihood, size, n_live=live, pool=pools, seed=seed
        )
        with suppress(_OutOfTime):
            sampler.run(n_eff=np.inf, timeout=deadline - time.perf_counter())
        WORLD.bcast(None)  # the others stop serving
        positions, log_weights, _ = sampler.posterior()
        found = Weighted(positions, np.exp(log_weights), sampler.n_eff, sampler.explored)
    else:
        _serve()
    signal.signal(signal.SIGALRM, previous)
    return Weighted(*WORLD.bcast(found))
