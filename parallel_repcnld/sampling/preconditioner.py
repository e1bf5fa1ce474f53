"""The Gaussian that steps are shaped by: the prior, changed in a few directions."""

from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array

MAX_RANK = 128
# Less curvature than this, in units of the prior's, is not worth a direction.
MIN_CURVATURE = 0.02


class Preconditioner(NamedTuple):
    """N(mean, S²/p), with S = I + Qᵀ diag(scales − 1) Q and orthonormal rows in Q."""

    mean: Array
    directions: Array
    scales: Array

    @classmethod
    def identity(cls, size: int) -> "Preconditioner":
        return cls(np.zeros(size), np.zeros((0, size)), np.zeros(0))

    def root(self, vector: Array) -> Array:
        if not len(self.scales):
            return vector
        return vector + ((self.scales - 1) * self.directions.dot(vector)).dot(self.directions)

    def inverse_root(self, vector: Array) -> Array:
        return vector + ((1 / self.scales - 1) * self.directions.dot(vector)).dot(self.directions)

    def widest_spread(self, positions: Array) -> float:
        """The draws' largest standard deviation, in units of this Gaussian's; at least 1."""
        scaled = self._standardised(positions)
        return float(np.linalg.svd(scaled / len(scaled) ** 0.5, compute_uv=False).max(initial=1.0))

    def held_out_spread(self, positions: Array) -> float:
        """The same, with each half of the draws measured along the other's widest direction."""
        if not len(self.scales):
            return 1.0
        halves = np.array_split(self._standardised(positions), 2)
        widest = [np.linalg.svd(half, full_matrices=False).Vh[0] for half in halves]
        along = np.concatenate([halves[0] @ widest[1], halves[1] @ widest[0]])
        return max(1.0, float(np.sqrt(np.mean(along**2))))

    def _standardised(self, positions: Array) -> Array:
        return np.asarray((positions - self.mean) @ self.directions.T / self.scales)


def fit_to_gradients(positions: Array, gradients: Array) -> Preconditioner:
    """Learns from draws z and gradients ∇V, both scaled so that the prior is N(0, I).

    The data act only in the span of ∇V − z, so all other directions keep the prior's scale. Within
    it, the covariance is the geometric mean of Cov(z) and Cov(∇V)⁻¹. That is exact for a Gaussian
    however badly the draws have mixed, and between modes or round a ring it lies between the
    global spread and the local curvature.
    """
    count = len(positions)
    mean = positions.mean(axis=0)
    draws, forces = positions - mean, gradients - gradients.mean(axis=0)
    _, singular, span = np.linalg.svd(forces - draws, full_matrices=False)
    span = span[singular**2 / count > MIN_CURVATURE**2][: min(MAX_RANK, count // 4)]
    if not len(span):
        return Preconditioner(mean, span, np.zeros(0))
    draws, forces = draws @ span.T, forces @ span.T
    # The same small ridge on both leaves directions that were hardly explored at the prior's scale.
    ridge = 1e-3 * min(1.0, float(np.mean(draws**2))) * np.eye(len(span))
    spread, curvature = draws.T @ draws / count + ridge, forces.T @ forces / count + ridge
    root, inverse_root = _power(curvature, 0.5), _power(curvature, -0.5)
    return _from_covariance(
        mean, span, inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    )


def fit_to_draws(positions: Array, previous: Preconditioner) -> Preconditioner:
    """Learns without gradients: the draws' covariance, trusted as far as they are many."""
    count, size = positions.shape
    if size > MAX_RANK:
        return previous
    trust = count / (count + 5 * size**2 / (1 + size / 10))
    root = np.array([previous.root(unit) for unit in np.eye(size)])
    covariance = trust * np.atleast_2d(np.cov(positions.T)) + (1 - trust) * root @ root
    return _from_covariance(positions.mean(axis=0), np.eye(size), covariance)


def _from_covariance(mean: Array, span: Array, covariance: Array) -> Preconditioner:
    variances, vectors = np.linalg.eigh(covariance)
    return Preconditioner(mean, vectors.T @ span, np.sqrt(np.maximum(variances, 1e-24)))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-15 * values[-1])
    return np.asarray((vectors * values**exponent) @ vectors.T)
