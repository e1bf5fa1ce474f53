"""Normalised densities in z that can be drawn from. Points are rows."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.special import logsumexp, softmax

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.marginals import normal_log_density
from parallel_repcnld.sampling.metric import Metric

WEIGHT_STEPS = 100


class Density(Protocol):
    def log_density(self, points: Array) -> Array: ...
    def draw(self, stream: np.random.Generator, count: int) -> Array: ...


class Shaped(NamedTuple):
    """The metric's Gaussian. Where that is standard, `inner` may replace it along some `axes`."""

    metric: Metric
    axes: Array | None = None
    inner: Density | None = None

    def standardised(self, points: Array) -> Array:
        return self.metric.inverse_root(points - self.metric.mean)

    def log_density(self, points: Array) -> Array:
        standard = self.standardised(points)
        logs = normal_log_density(standard).sum(axis=1) - self.metric.log_volume
        if self.axes is not None and self.inner is not None:
            along = standard @ self.axes.T
            logs += self.inner.log_density(along) - normal_log_density(along).sum(axis=1)
        return np.asarray(logs)

    def draw(self, stream: np.random.Generator, count: int) -> Array:
        standard = stream.standard_normal((count, len(self.metric.mean)))
        if self.axes is not None and self.inner is not None:
            standard += (self.inner.draw(stream, count) - standard @ self.axes.T) @ self.axes
        return self.metric.mean + self.metric.root(standard)


Part = TypeVar("Part", bound=Density)


class Blend(NamedTuple, Generic[Part]):
    parts: Sequence[Part]
    weights: Array

    @classmethod
    def fitted(cls, parts: Sequence[Part], points: Array, lightest: float = 0.0) -> "Blend[Part]":
        """With the weights under which the points are likeliest, and no part lighter than asked."""
        logs = np.array([each.log_density(points) for each in parts])
        densities, weights = softmax(logs, axis=0), np.full(len(parts), 1 / len(parts))
        for _ in range(WEIGHT_STEPS):
            weights *= densities @ (1 / (weights @ densities)) / len(points)
        kept = np.flatnonzero(weights > max(lightest, 0.1 / len(points)) * weights.max())
        return cls([parts[i] for i in kept.tolist()], weights[kept] / weights[kept].sum())

    def log_terms(self, points: Array) -> Array:
        logs = [each.log_density(points) for each in self.parts]
        return np.asarray(np.log(self.weights)[:, None] + logs)

    def log_density(self, points: Array) -> Array:
        return np.asarray(logsumexp(self.log_terms(points), axis=0))

    def draw(self, stream: np.random.Generator, count: int) -> Array:
        pairs = zip(self.parts, stream.multinomial(count, self.weights).tolist(), strict=True)
        return stream.permutation(np.vstack([each.draw(stream, n) for each, n in pairs if n]))
