"""tinyDA and emcee, each as a generator of draws in the prior's whitened coordinates."""

from collections.abc import Iterator
from typing import Any

import emcee
import numpy as np
import scipy.optimize
import scipy.stats
import tinyDA
from timing import WORLD

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential

# The best of a few settings on permeability, by trials that are not charged.
FIRST_SCALE, SUBCHAIN = 0.15, 40
WALKERS = 32


def _posterior(potential: Potential, learns_bias: bool = False) -> Any:
    data: Any = potential.likelihood

    def predict(position: Array) -> Array:
        output = potential.with_value(potential.state_at(position)).known[potential.fidelity].output
        return np.full_like(data.values, 1e6) if output is None else output

    size = potential.prior.size
    likelihood = tinyDA.AdaptiveGaussianLogLike if learns_bias else tinyDA.GaussianLogLike
    prior = scipy.stats.multivariate_normal(np.zeros(size), np.eye(size))
    return tinyDA.Posterior(prior, likelihood(data.values, np.diag(data.noise_sd**2)), predict)


def delayed_acceptance(course: Any) -> Iterator[Array]:
    size = len(course.start)
    chain = tinyDA.DAChain(
        _posterior(course.potentials["coarse"], learns_bias=True),
        _posterior(course.potentials["fine"]),
        tinyDA.AdaptiveMetropolis(FIRST_SCALE**2 * np.eye(size), t0=40 * size, adaptive=True),
        SUBCHAIN,
        initial_parameters=course.start,
        adaptive_error_model="state-independent",
        store_coarse_chain=False,
    )
    while True:
        chain.sample(1, progressbar=False)
        yield chain.chain_fine[-1].parameters


def ensemble(course: Any, for_modes: bool = False) -> Iterator[Array]:
    """One ensemble, which every rank follows. Each solves for its share, and yields its share.

    Its tutorials start it in a small ball about the best fit. `for_modes` takes the moves that
    they advise for several modes, and starts from the prior.
    """
    potential, size = course.potentials["fine"], len(course.start)

    def energy(position: Array) -> float:
        state = potential.with_value(potential.state_at(position))
        return float(state.prior_energy + state.known["fine"].potential)

    def log_densities(positions: Array) -> Array:
        own = np.array_split(positions, WORLD.size)[WORLD.rank]
        return -np.concatenate(WORLD.allgather([energy(each) for each in own]))

    np.random.seed(WORLD.bcast(course.seed))
    starts, moves = np.random.standard_normal((WALKERS, size)), None
    if for_modes:
        moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    else:
        best = scipy.optimize.minimize(energy, course.start).x if WORLD.rank == 0 else None
        starts = WORLD.bcast(best) + 1e-4 * starts
    sampler = emcee.EnsembleSampler(WALKERS, size, log_densities, moves=moves, vectorize=True)
    for state in sampler.sample(starts, iterations=None, store=False):
        yield np.split(state.coords, WORLD.size)[WORLD.rank].copy()
