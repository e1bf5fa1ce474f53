"""Correlated noise with heavy tails: Gaussian noise, all of it times one random factor."""

import math

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood

SERIES_BELOW = 1e-4


class MultivariateStudentLikelihood(ReadingsLikelihood):
    """ψ = ½ (ν + n) log(1 + q/ν) + Σ log λ, for n readings and q = |t|².

    The residuals are √w t, where w = (ν + n)/(ν + q), which gives JᵀJ the curvature of ψ. One more
    makes up the rest of ψ.
    """

    def __init__(
        self, values: Array, sd: Array, levels: NoiseLevels | None, factor: Array, degrees: float
    ) -> None:
        super().__init__(values, sd, levels, factor, degrees)
        self._nu, self._power = degrees, degrees + len(values)
        self.softening = 1 / self._power

    def log_densities(self, output: Array, xi: Array | None) -> Array:
        sd = self.standard_deviations(xi)
        t = self._whitened(output, sd)
        own, own_sd = self._given_the_others(t, sd)
        others = self._nu + np.maximum((t * t).sum(axis=-1, keepdims=True) - own**2, 0)
        log_norm = 0.5 * np.log(others) + special.betaln(0.5, 0.5 * (self._power - 1))
        return -0.5 * self._power * np.log1p(own**2 / others) - np.log(own_sd) - log_norm

    def level_information(self) -> Array:
        assert self.levels
        counts = self.levels.counts
        return 2.0 * counts * (self._power - counts) / (self._power + 2)

    def _draw(self, shape: tuple[int, ...], stream: np.random.Generator) -> Array:
        shared = np.sqrt(self._nu / stream.chisquare(self._nu, (*shape[:-1], 1)))
        return shared * stream.standard_normal(shape)

    def _energy(self, t: Array) -> float:
        return 0.5 * self._power * math.log1p(t.dot(t) / self._nu)

    def _slope(self, t: Array) -> Array:
        return self._weight(t) * t

    def _roots(self, t: Array) -> Array:
        return np.append(math.sqrt(self._weight(t)) * t, self._last_root(t.dot(t)))

    def _through_roots(self, t: Array, rows: Array) -> Array:
        q, weight = max(t.dot(t), 1e-100), self._weight(t)  # the last slope is 0/0 at q = 0
        scaled, last = math.sqrt(weight) * rows[..., : len(t)], rows[..., len(t)]
        along = (last * weight * q / self._last_root(q) - scaled @ t) / (self._nu + q)
        return np.asarray(scaled + along[..., None] * t)

    def _weight(self, t: Array) -> float:
        return float(self._power / (self._nu + t.dot(t)))

    def _last_root(self, q: float) -> float:
        x = q / self._nu
        rest = x * x * (0.5 - 2 * x / 3) if x < SERIES_BELOW else math.log1p(x) - x / (1 + x)
        return math.sqrt(self._power * rest)
