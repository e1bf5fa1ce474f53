"""The factor that turns ∫ exp(−U) dz into the evidence: the constants that U leaves out."""

import math

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.noise.likelihood import Likelihood, ReadingsLikelihood
from parallel_repcnld.inference.priors.marginals import LOG_ROOT_TWO_PI
from parallel_repcnld.inference.priors.prior import Prior

REPEATS, PARTICLES = 16, 1000


def log_constant(
    prior: Prior, likelihood: Likelihood, stream: np.random.Generator
) -> tuple[float, float]:
    """With its standard error, which only a correlated hybrid prior gives it."""
    log = -prior.size * LOG_ROOT_TWO_PI
    if isinstance(likelihood, ReadingsLikelihood):
        log += _log_height(likelihood)
    mass, error = _log_hybrid_mass(prior, stream) if prior.laplace else (0.0, 0.0)
    return log - mass, error


def _log_height(likelihood: ReadingsLikelihood) -> float:
    """log p(data | ξ) + ψ, which is the same at every ξ."""
    levels, factor, nu = likelihood.levels, likelihood.factor, likelihood.degrees
    sd = likelihood.standard_deviations(np.ones(levels.size) if levels else None)
    log = -np.log(sd).sum() - (0.0 if factor is None else np.log(factor.diagonal()).sum())
    if nu is None:
        return float(log - len(sd) * LOG_ROOT_TWO_PI)
    # Correlated readings share one Student's law, and independent ones each have their own.
    laws, half = (len(sd), 0.5) if factor is None else (1, 0.5 * len(sd))
    each = special.gammaln(half) - special.betaln(half, 0.5 * nu) - half * math.log(nu * math.pi)
    return float(log + laws * each)


def _log_hybrid_mass(prior: Prior, stream: np.random.Generator) -> tuple[float, float]:
    """Of N(m, B)·exp(−γ‖ξ‖₁)."""
    size = prior.model_size
    mean, gamma = prior.mean[:size], prior.laplace
    if prior.factor.ndim < 2:
        return float(np.logaddexp(*_log_sides(mean, prior.factor[:size], gamma)).sum()), 0.0
    logs = np.array([_filtered(mean, prior.factor, gamma, stream) for _ in range(REPEATS)])
    masses = np.exp(logs - logs.max())
    error = masses.std(ddof=1) / masses.mean() / math.sqrt(REPEATS)
    return float(logs.max() + math.log(masses.mean())), float(error)


def _log_sides(mean: Array, sd: Array, gamma: float) -> Array:
    """The masses of N(mean, sd²)·exp(−γ|x|) above 0, and below."""
    signed = np.array([mean, -mean])
    tails = special.log_ndtr(signed / sd - gamma * sd)
    return np.asarray(0.5 * (gamma * sd) ** 2 - gamma * signed + tails)


def _filtered(mean: Array, factor: Array, gamma: float, stream: np.random.Generator) -> float:
    """A particle filter along ξ. Given the entries before it, each can be drawn exactly."""
    z, log_weights = np.zeros((PARTICLES, len(mean))), np.zeros(PARTICLES)
    for i, sd in enumerate(factor.diagonal()[: len(mean)]):
        centres = mean[i] + z[:, :i] @ factor[i, :i]
        above, below = _log_sides(centres, sd, gamma)
        sign = np.where(stream.random(PARTICLES) < special.expit(above - below), 1.0, -1.0)
        tail = special.log_ndtr(sign * centres / sd - gamma * sd)
        inwards = special.ndtri_exp(tail - stream.standard_exponential(PARTICLES))
        z[:, i] = -sign * (gamma * sd + inwards)
        log_weights += np.logaddexp(above, below)
        log, shares = _log_mean(log_weights), special.softmax(log_weights)
        if shares.dot(shares) > 2 / PARTICLES:
            z, log_weights = z[stream.choice(PARTICLES, PARTICLES, p=shares)], 0 * shares + log
    return _log_mean(log_weights)


def _log_mean(logs: Array) -> float:
    return float(special.logsumexp(logs) - math.log(len(logs)))
