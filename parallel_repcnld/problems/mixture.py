"""A Gaussian mixture π as the target: ψ = −log π − ½ (ξ − m)ᵀ B⁻¹ (ξ − m), so that U = −log π."""

import math

import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.models import MixtureModel
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.noise.likelihood import GivenPotential
from parallel_repcnld.inference.priors.prior import Prior, cholesky_factor
from parallel_repcnld.problems.problem import Problem, make_prior


class Mixture:
    def __init__(self, weights: Array, means: Array, covariances: Array, prior: Prior) -> None:
        self.size = means.shape[1]
        factors = [
            cholesky_factor(covariance, f"Entry {number} of model.covariances")
            for number, covariance in enumerate(covariances, 1)
        ]
        half_log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = np.log(weights) - half_log_determinants
        self._log_heights -= 0.5 * self.size * math.log(2 * math.pi)
        # The prior rides along as a last component, which saves several small array operations.
        self._centres = np.vstack([means, prior.mean])[:, :, None]
        self._precisions = np.concatenate([np.linalg.inv(covariances), [prior.precision()]])
        self._latest = b""
        self._gradient = np.zeros(self.size)

    def potential(self, xi: Array) -> float:
        offsets = xi[:, None] - self._centres
        slopes = self._precisions @ offsets
        energies = 0.5 * (offsets.transpose(0, 2, 1) @ slopes).ravel()
        logs = self._log_heights - energies[:-1]
        largest = max(logs.tolist())
        shares = np.exp(logs - largest)
        total = sum(shares.tolist())
        self._latest = xi.tobytes()
        self._gradient = shares.dot(slopes[:-1, :, 0]) / total - slopes[-1, :, 0]
        return float(-largest - math.log(total) - energies[-1])

    def gradient(self, xi: Array) -> Array:
        if xi.tobytes() != self._latest:
            self.potential(xi)
        return self._gradient


def make(config: Config, model: MixtureModel) -> Problem:
    if config.data.values is not None or config.data.file is not None:
        raise InputError("A mixture has no observations. Remove data.values and data.file.")
    weights = np.array(model.weights) / sum(model.weights)
    count = len(weights)
    try:
        means = np.array(model.means, float).reshape(len(model.means), -1)
        covariances = np.array(model.covariances, float)
    except ValueError:
        means = covariances = np.zeros((0, 0))
    size = means.shape[1]
    if covariances.ndim == 1:
        covariances = covariances[:, None, None] * np.eye(size)
    if not size or len(means) != count or covariances.shape != (count, size, size):
        raise InputError(
            f"model.weights has {count} components. Give model.means and model.covariances one "
            "entry for each, all of the same dimension."
        )
    prior = make_prior(config, size)
    constants: dict[str, Labelled] = {
        "mixture_weights": (("component",), weights),
        "mixture_means": (("component", "parameter"), means),
        "mixture_covariances": (("component", "parameter", "other_parameter"), covariances),
    }
    return Problem(
        model.preset,
        config,
        lambda _, fidelity: (
            Mixture(weights, means, covariances, prior) if fidelity == "fine" else None
        ),
        GivenPotential(),
        may_have_coarse=False,
        unknowns=size,
        known_constants={} if prior.laplace else constants,
    )
