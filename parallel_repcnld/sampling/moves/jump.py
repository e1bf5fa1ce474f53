"""From mode j to mode k, keeping the whitened coordinates: z' = cₖ + Sₖ Sⱼ⁻¹ (z − cⱼ)."""

import math

from numpy.random import Generator

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.modes import Atlas, draw
from parallel_repcnld.sampling.moves.within_mode import share_of
from parallel_repcnld.sampling.records import Info, Target


def step(stream: Generator, state: State, target: Target, tuning: Atlas) -> tuple[State, Info]:
    origin, goal = tuning.draw_label(stream, state.position), draw(stream, tuning.appeal)
    if goal == origin:
        return state, Info(True, stood_still=True)
    here, there = (tuning.metric_near(state.position, each) for each in (origin, goal))
    position = there.mean + there.root(here.inverse_root(state.position - here.mean))
    proposal = target.potential.with_value(target.potential.state_at(position))
    gain = share_of(target, tuning, origin, state.position).value(state)
    gain -= share_of(target, tuning, goal, state.position).value(proposal)
    accepted = -stream.standard_exponential() < gain + log_proposal_ratio(tuning, origin, goal)
    return (proposal.heading_as(state) if accepted else state), Info(accepted)


def log_proposal_ratio(atlas: Atlas, origin: int, goal: int) -> float:
    """The map's determinant, and the chance of aiming back over that of aiming there."""
    stretch = atlas.metrics[goal].log_volume - atlas.metrics[origin].log_volume
    return stretch + math.log(atlas.appeal[origin] / atlas.appeal[goal])
