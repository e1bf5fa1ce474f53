"""An estimate in the making: rounds of reference draws, until its error is small.

Draw i depends on the seed and on i alone, so any rank may solve it, before or after a restart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.evidence import bridge
from parallel_repcnld.sampling.evidence.densities import Density

FIRST_ROUND = 400  # which is made whatever the budget
SMALL_ERROR = 0.03
BLOCK_DRAWS, BLOCK_VALUES = 64, 1 << 20
CONSTANT, DRAWING = range(2)  # their random streams


@dataclass
class Weighing:
    steps: int = 0  # that each chain had made
    posterior: Array = field(default_factory=lambda: np.zeros(0))  # the bridge's log ratios
    reference: Array = field(default_factory=lambda: np.zeros(0))  # NaN until solved
    constant: tuple[float, float] = (0.0, 0.0)  # that U leaves out, and its error
    estimate: bridge.Estimate | None = None
    solves: int = 0  # also of earlier estimates, if the run has grown since

    @property
    def unsolved(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.reference)).tolist()

    def aim(self, steps: int, posterior: Array) -> None:
        """Keeps the reference draws so far only if these ratios show the same reference."""
        is_same = posterior.shape == self.posterior.shape
        if not (is_same and np.allclose(posterior, self.posterior, rtol=0, atol=1e-6)):
            self.reference = np.full(FIRST_ROUND, np.nan)
        self.steps, self.posterior, self.estimate = steps, posterior, None

    def end_round(self, budget: int) -> bridge.Estimate:
        """Sets the `estimate`, or else asks for as many draws again."""
        log, error, doubt = bridge.estimate(self.posterior, self.reference)
        found = bridge.Estimate(log + self.constant[0], math.hypot(error, self.constant[1]), doubt)
        more = min(len(self.reference), budget - len(self.reference))
        if more > 0 and (error > SMALL_ERROR or doubt):
            self.reference = np.append(self.reference, np.full(more, np.nan))
        else:
            self.estimate = found
        return found


def log_ratios(
    indices: Sequence[int], reference: Density, potential: Potential, seed: int
) -> Iterator[tuple[int, float]]:
    """At these draws of the reference, for one solve each. A failed solve gives −∞."""
    length = min(max(BLOCK_VALUES // potential.prior.size, 1), BLOCK_DRAWS)
    for block, members in groupby(indices, lambda index: index // length):
        points = reference.draw(streams.stream(seed, streams.EVIDENCE, DRAWING, block), length)
        logs = reference.log_density(points)
        for index in members:
            state = potential.with_value(potential.state_at(points[index % length]))
            energy = state.prior_energy + state.known[potential.fidelity].potential
            yield index, -energy - logs[index % length]
