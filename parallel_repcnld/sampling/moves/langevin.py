"""The paper's step, accepted or rejected so that it is exact.

Where V is the metric's own Gaussian the step leaves it invariant, so directions that the data do
not inform never cause a rejection.

It is also a leapfrog step with momentum w. With persistence α > 0, a share α of the momentum that
it ends with goes into the next step's noise, and a rejection reverses it. Small steps then keep
their direction instead of diffusing.
"""

import math

from numpy.random import Generator

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.records import Info, Target, Tuning


def step(stream: Generator, state: State, target: Target, tuning: Tuning) -> tuple[State, Info]:
    potential, persistence = target.potential, tuning.persistence
    noise = refreshed_momentum(stream, state, persistence)
    threshold = -stream.standard_exponential()
    force = paper.force(state, target, tuning)
    proposal = potential.with_gradient(paper.propose(state, force, noise, target, tuning))
    reached = proposal.known[potential.fidelity]
    if reached.output is not None and (reached.gradient is not None or not potential.has_gradient):
        drift, beta = paper.coefficients(tuning.step_size)
        kick = (drift / beta) * (force + paper.force(proposal, target, tuning))
        gain = target.value(state) - target.value(proposal)
        if threshold < gain + log_proposal_ratio(noise, kick):
            return proposal.heading(noise - kick) if persistence else proposal, Info(True)
    return state.heading(-noise) if persistence else state, Info(False)


def refreshed_momentum(stream: Generator, state: State, persistence: float) -> Array:
    noise = stream.standard_normal(len(state.position))
    if persistence and state.momentum is not None:
        return persistence * state.momentum + math.sqrt(1 - persistence**2) * noise
    return noise


def log_proposal_ratio(noise: Array, kick: Array) -> float:
    """log q(z' → z)/q(z → z'). The way back takes the noise kick − w."""
    return float(kick.dot(noise - 0.5 * kick))
