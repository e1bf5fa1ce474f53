"""The peers, each as a generator of draws in the prior's whitened coordinates.

They call the same model objects as our sampler, and an adjoint only when they need a gradient.
"""

from collections.abc import Iterator
from typing import Any

import cuqi
import numpy as np
import scipy.stats
import tinyDA

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State

Potentials = dict[str, Potential]
NUTS_TUNING_STEPS = 60


def _posterior(potential: Potential, learns_bias: bool = False) -> Any:
    data: Any = potential.likelihood

    def predict(position: Array) -> Array:
        output = potential.with_value(potential.state_at(position)).known[potential.fidelity].output
        return np.full_like(data.values, 1e6) if output is None else output

    size = potential.prior.size
    likelihood = tinyDA.AdaptiveGaussianLogLike if learns_bias else tinyDA.GaussianLogLike
    prior = scipy.stats.multivariate_normal(np.zeros(size), np.eye(size))
    return tinyDA.Posterior(prior, likelihood(data.values, np.diag(data.noise_sd**2)), predict)


def _proposal(kind: str, size: int, scale: float) -> Any:
    if kind == "pcn":
        return tinyDA.CrankNicolson(scaling=scale, adaptive=True)
    return tinyDA.AdaptiveMetropolis(scale**2 * np.eye(size), t0=40 * size, adaptive=True)


def metropolis(potentials: Potentials, start: Array, kind: str, scale: float) -> Iterator[Array]:
    chain = tinyDA.Chain(_posterior(potentials["fine"]), _proposal(kind, len(start), scale), start)
    while True:
        chain.sample(20, progressbar=False)
        yield from (link.parameters for link in chain.chain[1:])
        del chain.chain[:-1]


def delayed_acceptance(
    potentials: Potentials, start: Array, kind: str, scale: float, subchain: int
) -> Iterator[Array]:
    chain = tinyDA.DAChain(
        _posterior(potentials["coarse"], learns_bias=True),
        _posterior(potentials["fine"]),
        _proposal(kind, len(start), scale),
        subchain,
        initial_parameters=start,
        adaptive_error_model="state-independent",
        store_coarse_chain=False,
    )
    while True:
        chain.sample(1, progressbar=False)
        yield chain.chain_fine[-1].parameters


def nuts(potentials: Potentials, start: Array, step_size: float | None) -> Iterator[Array]:
    """With no step size it finds its own."""
    potential = potentials["fine"]
    latest = [potential.state_at(start)]

    def solved(position: Array) -> State:
        if not np.array_equal(position, latest[0].position):
            latest[0] = potential.state_at(np.array(position, float))
        latest[0] = potential.with_gradient(latest[0])
        return latest[0]

    def log_density(position: Array) -> float:
        state = solved(position)
        return -state.prior_energy - state.known["fine"].potential

    def gradient(position: Array) -> Array:
        state = solved(position)
        misfit = state.known["fine"].gradient
        return -state.position - (0.0 if misfit is None else misfit)

    target = cuqi.distribution.UserDefinedDistribution(len(start), log_density, gradient)
    sampler = cuqi.sampler.NUTS(target, start, max_depth=9, step_size=step_size, opt_acc_rate=0.7)
    sampler.initialize()
    for tuned in range(NUTS_TUNING_STEPS if step_size is None else 0):
        sampler.step()
        sampler.tune(1, tuned)
        yield np.array(sampler.current_point)
    while True:
        sampler.step()
        yield np.array(sampler.current_point)


def random_walk(potentials: Potentials, start: Array, step: float) -> Iterator[Array]:
    """Aristoff and Bangerth's sampler: Gaussian steps of a fixed size in ξ = ln θ."""
    potential = potentials["fine"]
    state = potential.with_value(potential.state_at(start))
    while True:
        jump = step * np.random.standard_normal(len(start))
        trial = potential.with_value(potential.state_at(potential.prior.whiten(state.xi + jump)))
        before, after = (
            each.prior_energy + each.known["fine"].potential for each in (state, trial)
        )
        state = trial if -np.random.standard_exponential() < before - after else state
        yield state.position
