"""The fine model's verdict on the end of a coarse subchain.

Any number of Metropolis steps is reversible for the coarse target, so the end of the subchain is a
proposal whose density ratio is the coarse target's. The fine chain is exact for any coarse model.

A swap with a coarse replica at its middle keeps the subchain reversible for the pair, so the same
verdict verifies the swap.
"""

from typing import NamedTuple

import numpy as np

from parallel_repcnld.inference.potential import State
from parallel_repcnld.sampling.target import Target


class Subchain(NamedTuple):
    start: State
    moves_left: int


def log_acceptance(start: State, end: State, fine: Target, coarse: Target) -> float:
    return (fine.value(start) - fine.value(end)) - (coarse.value(start) - coarse.value(end))


def accepts(
    random: np.random.Generator, start: State, end: State, fine: Target, coarse: Target
) -> bool:
    return -random.standard_exponential() < log_acceptance(start, end, fine, coarse)
