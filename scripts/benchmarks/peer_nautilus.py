"""nautilus, importance nested sampling, with its default settings and a pool of all the ranks."""

from collections.abc import Callable, Iterable
from typing import Any

import nautilus
import numpy as np
import scipy.special
from timing import WORLD

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential

# The pool sends functions by name, so each rank keeps its own model here.
_models: dict[str, Potential] = {}


class RankPool:
    """Rank 0 calls `map` and takes a share of the work, while the others wait for theirs."""

    size = WORLD.size

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        items = list(items)
        shares = _do_share(*WORLD.bcast((function, items)))
        return [shares[index % self.size][index // self.size] for index in range(len(items))]


def _do_share(function: Callable[[Any], Any], items: list[Any]) -> Any:
    return WORLD.gather([function(item) for item in items[WORLD.rank :: WORLD.size]])


def log_likelihood(position: Array) -> float:
    potential = _models["fine"]
    return -potential.with_value(potential.state_at(position)).known["fine"].potential


def weighted_sample(
    potential: Potential, seed: int, ess: float, seconds: float, solves: float
) -> Any:
    """Collective. Positions, weights, and whether it finished. Its exploration's points count."""
    _models["fine"], found = potential, None
    if WORLD.rank == 0:
        sampler = nautilus.Sampler(
            scipy.special.ndtri, log_likelihood, potential.prior.size, pool=RankPool(), seed=seed
        )
        has_finished = sampler.run(n_eff=ess, n_like_max=solves, timeout=seconds)
        WORLD.bcast(None)
        positions, log_weights, _ = sampler.posterior()
        found = positions, np.exp(log_weights), has_finished
    else:
        while task := WORLD.bcast(None):
            _do_share(*task)
    return WORLD.bcast(found)
