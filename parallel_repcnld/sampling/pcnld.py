"""The pCNLD step, unadjusted and Metropolis-adjusted.

With the preconditioner C = R², R = S/√p, noise w and force a = R ∇V:

    z' = z + R (β w − (1 − ρ) a),    ρ = (2 − δ)/(2 + δ),    β = √(1 − ρ²)

For S = I this is the paper's step. Where V is the preconditioner's own Gaussian the step leaves it
invariant, so directions that the data do not inform never cause a rejection. A model without a
gradient takes that Gaussian's force instead of V's, which gives pCN.

The step is also a leapfrog step with momentum w. With persistence α > 0, a share α of the momentum
that it ends with goes into the next step's noise, and a rejection reverses it. Small steps then
keep their direction instead of diffusing.
"""

import math
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import State
from parallel_repcnld.sampling.preconditioner import Preconditioner
from parallel_repcnld.sampling.target import Target


class Kernel(NamedTuple):
    target: Target
    preconditioner: Preconditioner
    step_size: float
    persistence: float = 0.0


def coefficients(step_size: float) -> tuple[float, float]:
    """1 − ρ and β."""
    return 2 * step_size / (2 + step_size), 2 * math.sqrt(2 * step_size) / (2 + step_size)


def unadjusted_step(random: np.random.Generator, state: State, kernel: Kernel) -> State:
    """Nothing is solved at the new state: whether its adjoint is needed depends on the swap."""
    noise = random.standard_normal(len(state.position))
    return _propose(state, _force(state, kernel), noise, kernel)


def adjusted_step(random: np.random.Generator, state: State, kernel: Kernel) -> tuple[State, bool]:
    target, persistence = kernel.target, kernel.persistence
    noise = random.standard_normal(len(state.position))
    if persistence and state.momentum is not None:
        noise = persistence * state.momentum + math.sqrt(1 - persistence**2) * noise
    threshold = -random.standard_exponential()
    force = _force(state, kernel)
    proposal = target.potential.with_gradient(_propose(state, force, noise, kernel))
    reached = proposal.known[target.potential.fidelity]
    if reached.output is not None and (
        reached.gradient is not None or not target.potential.has_gradient
    ):
        drift, beta = coefficients(kernel.step_size)
        kick = (drift / beta) * (force + _force(proposal, kernel))
        if threshold < target.value(state) - target.value(proposal) + log_proposal_ratio(
            noise, kick
        ):
            return proposal.heading(noise - kick) if persistence else proposal, True
    return state.heading(-noise) if persistence else state, False


def log_proposal_ratio(noise: Array, kick: Array) -> float:
    """log q(z' → z)/q(z → z'). The way back takes the noise kick − w."""
    return float(kick.dot(noise - 0.5 * kick))


def _force(state: State, kernel: Kernel) -> Array:
    root_weight = math.sqrt(kernel.target.prior_weight)
    gradient = kernel.target.gradient(state)
    if gradient is None:
        offset = state.position - kernel.preconditioner.mean
        return root_weight * kernel.preconditioner.inverse_root(offset)
    return kernel.preconditioner.root(gradient) / root_weight


def _propose(state: State, force: Array, noise: Array, kernel: Kernel) -> State:
    drift, beta = coefficients(kernel.step_size)
    scale = 1 / math.sqrt(kernel.target.prior_weight)
    move = kernel.preconditioner.root((scale * beta) * noise - (scale * drift) * force)
    return kernel.target.potential.state_at(state.position + move)
