"""The Gaussian mixture that a run was meant to sample, where the file records one."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result


@dataclass(frozen=True)
class Mixture:
    weights: Array
    means: Array
    covariances: Array

    def marginal(self, parameters: int) -> "Mixture":
        kept = slice(parameters)
        return Mixture(self.weights, self.means[:, kept], self.covariances[:, kept, kept])

    def density(self, points: Array) -> Array:
        density: Array = np.exp(self._log_terms(points)).sum(axis=0)
        return density

    def shares(self, points: Array) -> Array:
        """Each component's mean responsibility. For exact draws this estimates its weight,
        however much the components overlap."""
        shares: Array = softmax(self._log_terms(points), axis=0).mean(axis=1)
        return shares

    def standard_deviations(self) -> Array:
        """As (component, parameter)."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    def _log_terms(self, points: Array) -> Array:
        terms = []
        for weight, mean, covariance in zip(
            self.weights, self.means, self.covariances, strict=True
        ):
            root = np.linalg.cholesky(covariance)
            whitened = solve_triangular(root, (points - mean).T, lower=True)
            log_scale = np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()
            with np.errstate(divide="ignore"):
                terms.append(np.log(weight) - log_scale - 0.5 * (whitened**2).sum(axis=0))
        return np.array(terms)


def known_mixture(result: Result) -> Mixture | None:
    constants = result.constants
    if "mixture_weights" not in constants:
        return None
    weights = constants["mixture_weights"]
    return Mixture(
        weights / weights.sum(), constants["mixture_means"], constants["mixture_covariances"]
    )
