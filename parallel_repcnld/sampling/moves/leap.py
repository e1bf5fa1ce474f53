"""Moves that need no list of modes, and no gradient. Each costs one forward solve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.copies import Copies
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.records import Info, Target
from parallel_repcnld.sampling.tuning.mixture import Mixture

# From z to z', and log q(z' → z)/q(z → z').
Proposal = Callable[[Generator, Array], tuple[Array, float]]


class Leaps(NamedTuple):
    """What the survey has found for them."""

    shifts: Array | None = None  # as rows
    mixture: Mixture | None = None
    acceptance: float = 0.0  # of draws from the mixture, if it is known to cover the posterior
    log_mass: float = 0.0  # of the posterior, as they measure it
    from_fit: bool = False  # the draws come from the one mode's Gaussian, and not from a mixture

    @property
    def has_draws(self) -> bool:
        return self.from_fit or self.mixture is not None


def step(stream: Generator, state: State, target: Target, tuning: Proposal) -> tuple[State, Info]:
    position, log_ratio = tuning(stream, state.position)
    if log_ratio == -np.inf:
        return state, Info(False, work=0)
    proposal = target.potential.with_value(target.potential.state_at(position))
    gain = target.value(state) - target.value(proposal)
    accepted = -stream.standard_exponential() < gain + log_ratio
    return (proposal.heading_as(state) if accepted else state), Info(accepted, work=1)


def shift(shifts: Array, stream: Generator, position: Array) -> tuple[Array, float]:
    """z ± d, where d leads from some mode to a neighbour. It reaches modes that nobody listed."""
    row, is_back = divmod(int(stream.integers(2 * len(shifts))), 2)
    return position - shifts[row] if is_back else position + shifts[row], 0.0


def exchange(copies: Copies, stream: Generator, position: Array) -> tuple[Array, float]:
    """The model has the last word, so draws are exact even if the blocks are not quite alike."""
    moved = position[copies.shuffled(stream)]
    return moved, -np.inf if np.array_equal(moved, position) else 0.0  # which needs no solve


def draw(mixture: Mixture, stream: Generator, position: Array) -> tuple[Array, float]:
    drawn = mixture.draw(stream, 1)[0]
    here, there = mixture.log_density(np.array([position, drawn]))
    return drawn, here - there


def draw_from_fit(fit: Metric, stream: Generator, position: Array) -> tuple[Array, float]:
    noise = stream.standard_normal(len(position))
    return fit.mean + fit.root(noise), 0.5 * (noise.dot(noise) - fit.squared_distance(position))


def in_any_copy(proposal: Proposal, copies: Copies | None) -> Proposal:
    """For one that knows the listed copy only, and is refused where it would leave that.

    It lands in a copy drawn at random, so that its solve makes an exchange too.
    """
    if copies is None:
        return proposal

    def propose(stream: Generator, position: Array) -> tuple[Array, float]:
        order, moved = copies.order(position), np.empty_like(position)
        moved[order], log_ratio = proposal(stream, position[order])
        has_stayed = np.array_equal(copies.order(moved), order)
        return moved[copies.shuffled(stream)], log_ratio if has_stayed else -np.inf

    return propose
