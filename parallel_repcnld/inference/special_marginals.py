"""The maps of marginals.py that have to invert a special function."""

from typing import Any

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.marginals import TINY, Marginal, normal_log_density

LAST_TAIL = 37.0  # Φ(−z) underflows soon after


class TruncatedNormal(Marginal):
    """With the bounds a and b in standard units, Φ(y) = Φ(a) Φ(−z) + Φ(b) Φ(z)."""

    def __init__(self, mean: Array, sd: Array, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._mean, self._sd = mean, sd
        self._bounds = np.array([lower - mean, upper - mean]) / sd
        self._below, self._above = special.log_ndtr(self._bounds), special.log_ndtr(-self._bounds)
        smaller, larger = np.where(self._bounds[0] > 0, self._above[::-1], self._below)
        self._log_mass = larger + np.log(-np.expm1(smaller - larger))

    def _standard(self, z: Array, before: Array, after: Array) -> Array:
        below = np.logaddexp(self._below[0] + after, self._below[1] + before)
        above = np.logaddexp(self._above[0] + after, self._above[1] + before)
        return np.asarray(np.copysign(special.ndtri_exp(np.minimum(below, above)), below - above))

    def _map(self, z: Array) -> Array:
        before, after = special.log_ndtr(z), special.log_ndtr(-z)
        x = self._mean + self._sd * self._standard(z, before, after)
        # Next to a bound, the distance from it is lost in mean + sd y. A series keeps it.
        bound = np.where(z < 0, self._bounds[0], -self._bounds[1])
        log_gap = np.minimum(before, after) + self._log_mass - normal_log_density(bound)
        is_near = log_gap + np.log1p(abs(bound)) < -12
        if not is_near.any():
            return x
        gap = np.exp(np.minimum(log_gap, 0))
        gap *= self._sd * (1 + 0.5 * np.where(is_near, bound, 0) * gap)
        return np.where(is_near, np.where(z < 0, self.lower + gap, self.upper - gap), x)

    def _slope(self, z: Array) -> Array:
        y = self._standard(z, special.log_ndtr(z), special.log_ndtr(-z))
        return self._sd * np.exp(self._log_mass + 0.5 * (y - z) * (y + z))


class Gamma(Marginal):
    def __init__(self, shape: Array, scale: Array) -> None:
        super().__init__(np.zeros(len(shape)), np.full(len(shape), np.inf))
        self._shape, self._scale, self._log_norm = shape, scale, special.gammaln(shape)

    def _standard(self, z: Array) -> Array:
        tail, y = special.ndtr(-np.minimum(abs(z), LAST_TAIL)), np.empty(len(z))
        for side, inverse in ((z < 0, special.gammaincinv), (~(z < 0), special.gammainccinv)):
            y[side] = inverse(self._shape[side], tail[side])
        if (is_far := (abs(z) > LAST_TAIL) & (y > TINY)).any():
            y[is_far] = self._further(y[is_far], self._shape[is_far], z[is_far])
        return np.maximum(y, TINY)

    @staticmethod
    def _further(y: Array, shape: Array, z: Array) -> Array:
        """Newton's method from the y of LAST_TAIL, on the first term of the tail's expansion."""

        def log_tail(y: Array) -> Array:
            return np.asarray(shape * np.log(y) - y - np.log(abs(shape - y)))

        wanted = log_tail(y) + special.log_ndtr(-abs(z)) - special.log_ndtr(-LAST_TAIL)
        for _ in range(40):
            step = (wanted - log_tail(y)) / (shape - y)  # in log y
            y = np.maximum(y * np.where(z < 0, np.exp(np.minimum(step, 100)), 1 + step), TINY)
        return y

    def _map(self, z: Array) -> Array:
        return self._scale * self._standard(z)

    def _slope(self, z: Array) -> Array:
        y = self._standard(z)
        log_density = (self._shape - 1) * np.log(y) - y - self._log_norm
        log_slope = np.where(y > TINY, normal_log_density(z) - log_density, np.log(TINY))
        return np.asarray(self._scale * np.exp(log_slope))


class Beta(Marginal):
    reach = 33.0  # where the tail is 1e-238. Further out SciPy's inverse can be wrong.

    def __init__(self, alpha: Array, beta: Array, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._alpha, self._beta, self._log_norm = alpha, beta, special.betaln(alpha, beta)
        below, above = special.betainc(alpha, beta, 0.5), special.betainc(beta, alpha, 0.5)
        self._middle = np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def _from_nearer_end(self, z: Array) -> tuple[Any, Array, Array, Array]:
        """Which end that is, the distance y from it, and the exponents as seen from there."""
        is_low = z < self._middle
        a, b = np.where(is_low, (self._alpha, self._beta), (self._beta, self._alpha))
        z = np.where(is_low, z, -z)
        tail = special.ndtr(-abs(z))
        # The series' first term. SciPy's inverse can fail where that term is exact.
        y = np.exp(np.minimum((special.log_ndtr(z) + np.log(a) + self._log_norm) / a, 0))
        is_rough = y * (1 + b) > 1e-15
        for side, inverse in ((z < 0, special.betaincinv), (z >= 0, special.betainccinv)):
            side &= is_rough
            y[side] = inverse(a[side], b[side], tail[side])
        return is_low, np.maximum(y, TINY), a, b

    def _map(self, z: Array) -> Array:
        is_low, y, *_ = self._from_nearer_end(z)
        inwards = (self.upper - self.lower) * y
        return np.where(is_low, self.lower + inwards, self.upper - inwards)

    def _slope(self, z: Array) -> Array:
        _, y, a, b = self._from_nearer_end(z)
        log_density = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - self._log_norm
        return np.asarray((self.upper - self.lower) * np.exp(normal_log_density(z) - log_density))
