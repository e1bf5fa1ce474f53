"""The Gaussian that steps are shaped by: the prior, changed in some directions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.linearisation import svd


class Metric(NamedTuple):
    """N(mean, S²/p), with S = I + Qᵀ diag(scales − 1) Q and orthonormal rows in Q."""

    mean: Array
    directions: Array
    scales: Array

    @classmethod
    def identity(cls, size: int) -> "Metric":
        return cls(np.zeros(size), np.zeros((0, size)), np.zeros(0))

    @property
    def log_volume(self) -> float:
        return float(np.log(self.scales).sum())

    def variances(self) -> Array:
        return np.maximum(
            1 + (self.scales**2 - 1) @ self.directions**2, self.scales.min(initial=1) ** 2
        )

    def root(self, vectors: Array) -> Array:
        """S times a vector, or times each row."""
        return self._stretched(vectors, self.scales)

    def inverse_root(self, vectors: Array) -> Array:
        return self._stretched(vectors, 1 / self.scales)

    def in_order(self, order: NDArray[np.intp]) -> "Metric":
        """That of z[order]."""
        return Metric(self.mean[order], self.directions[:, order], self.scales)

    def squared_distance(self, position: Array) -> float:
        offset = position - self.mean
        along = self.directions.dot(offset)
        return float(offset.dot(offset) + along.dot(along * (self.scales**-2 - 1)))

    def then(self, inner: "Metric") -> "Metric":
        """The Gaussian that is `inner` in the coordinates where this one is standard."""
        if not (len(inner.scales) or inner.mean.any()):
            return self
        mean = self.mean + self.root(inner.mean)
        if not len(inner.scales) or not len(self.scales):
            return (inner if len(inner.scales) else self)._replace(mean=mean)
        span = np.linalg.qr(np.vstack([self.directions, inner.directions]).T)[0].T
        vectors, scales, _ = svd(self.root(span) @ inner.root(span).T)
        return Metric(mean, vectors.T @ span, scales)

    def _stretched(self, vectors: Array, factors: Array) -> Array:
        if not len(factors):
            return vectors
        return vectors + ((factors - 1) * vectors.dot(self.directions.T)).dot(self.directions)
