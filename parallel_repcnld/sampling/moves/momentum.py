"""What a step hands to the next: its momentum, and the uniform number that it was judged by.

A share α of the momentum goes into the next step's noise, and a rejection reverses it. Small steps
then keep their direction instead of diffusing. Where α is large the uniform number drifts slowly
too (Neal 2020). Rejections then come in bursts, and the paths between them are long.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.state import State

LASTING = 0.7  # α. Below it paths are short anyway, and bursts would only hold the chain up.
DRIFT = 1 / 3  # of the uniform number in a step, over 1 − α


class Push(NamedTuple):
    momentum: Array
    threshold: float  # that the log of the acceptance ratio has to pass
    is_kept: bool
    luck: float | None = None  # ± exp(threshold), if that is kept too

    def taken(self, proposal: State, momentum: Array, log_ratio: float) -> State:
        """The level of the slice under the density stays, so the luck is scaled to its height."""
        if not self.is_kept:
            return proposal
        luck = self.luck and math.copysign(math.exp(self.threshold - log_ratio), self.luck)
        return proposal.heading(momentum, luck)

    def refused(self, state: State) -> State:
        return state.heading(-self.momentum, self.luck) if self.is_kept else state


def push(stream: Generator, state: State, persistence: float, may_keep_luck: bool = True) -> Push:
    noise = stream.standard_normal(len(state.position))
    if persistence and state.momentum is not None:
        noise = persistence * state.momentum + math.sqrt(1 - persistence**2) * noise
    if persistence < LASTING or not may_keep_luck:
        return Push(noise, -stream.standard_exponential(), persistence > 0)
    luck = stream.uniform(-1, 1) if state.luck is None else state.luck
    luck = (luck + 1 + DRIFT * (1 - persistence)) % 2 - 1
    return Push(noise, math.log(abs(luck)) if luck else -math.inf, True, luck)
