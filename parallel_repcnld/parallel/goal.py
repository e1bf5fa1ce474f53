"""How many steps every chain makes: a fixed number, or as many as an ESS takes.

All chains are judged at the same step, which the draws alone decide. So where a run ends depends on
neither timing nor the ranks, nor on its having been resumed.
"""

import math
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from parallel_repcnld.config.sections import Sampler
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.shared_analysis import on_first_rank
from parallel_repcnld.spread import Spread

# From the result's path and the ESS wanted, the factor by which the run must still grow.
Assess = Callable[[str, float, Spread], float]
FEWEST_DRAWS = 50
MOST_ESS_PER_DRAW = 2.0
LATEST_CHECK = 0.1  # the first, as a share of the ceiling, so that a lost cause is seen in time
GROWTH = (1.04, 4.0)
MARGIN = 1.02
# Checks lie on a grid of this ratio, so that a solver's rounding hardly ever moves one.
GRID = 1.02


class Goal:
    def __init__(self, sampler: Sampler, chains: int, reached: int = 0) -> None:
        """`reached` is a resumed run's own goal, or its longest chain; both include warm-up."""
        self._sampler = sampler
        self._ceiling = self.total = sampler.warmup + sampler.steps
        if sampler.ess is not None:
            first = min(sampler.ess / MOST_ESS_PER_DRAW / chains, LATEST_CHECK * sampler.steps)
            first = max(first, FEWEST_DRAWS * sampler.thin)
            self.total = min(max(self._on_grid(first), reached), self._ceiling)
        self.is_final = self.total == self._ceiling

    def revise(self, world: MPI.Intracomm, assess: Assess, path: str, reporter: Reporter) -> None:
        """Collective, when every chain's draws up to `total` are in the file."""
        reporter.doing("judging the draws")
        growth = on_first_rank(world, partial(assess, path, self._sampler.ess or 0.0))
        growth, steps = world.bcast(growth), self.total - self._sampler.warmup
        if growth <= 1:
            self.is_final = True
            return
        reporter.expect(self._on_grid(MARGIN * growth * steps))
        self.total = self._on_grid(min(max(MARGIN * growth, GROWTH[0]), GROWTH[1]) * steps)
        self.is_final = self.total == self._ceiling

    def _on_grid(self, steps: float) -> int:
        rounded = GRID ** math.ceil(math.log(min(steps, self._ceiling), GRID))
        return min(self._sampler.warmup + math.ceil(rounded), self._ceiling)
