"""Priors of single numbers, each as the rising map x = F⁻¹(Φ(z)) from a standard normal z.

Each map works from the nearer tail, as Φ(z) rounds to 1 past z = 8. Its arguments are arrays, so
one object serves all the parameters of its family.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array

# Φ(−z) underflows soon after. The maps are constant from here on, where the prior is below 1e-297.
FURTHEST = 37.0
TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

Description = Mapping[str, Any]  # as in a config: {"prior": "uniform", "lower": 0, "upper": 1}


class Marginal:
    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        # Strictly inside, as a model may well divide by the distance to a bound.
        self._least = np.maximum(np.nextafter(lower, upper), lower + TINY)
        self._most = np.minimum(np.nextafter(upper, lower), upper - TINY)

    def colour(self, z: Array) -> Array:
        return np.minimum(np.maximum(self._map(_within_reach(z)), self._least), self._most)

    def slope(self, z: Array) -> Array:
        """dx/dz = φ(z)/f(x)."""
        return self._slope(_within_reach(z))

    def whiten(self, x: Array) -> Array:
        """By bisection, which is as accurate as the map. It is needed once in a run."""
        centre, half = np.zeros(len(x)), FURTHEST
        for _ in range(60):
            half /= 2
            centre += half * np.sign(x - self.colour(centre))
        return centre

    def _map(self, z: Array) -> Array:
        raise NotImplementedError

    def _slope(self, z: Array) -> Array:
        raise NotImplementedError


class Lognormal(Marginal):
    def __init__(self, median: Array, log_sd: Array) -> None:
        super().__init__(np.zeros(len(median)), np.full(len(median), np.inf))
        self._log_median, self._log_sd = np.log(median), log_sd

    def _map(self, z: Array) -> Array:
        return np.exp(np.minimum(self._log_median + self._log_sd * z, math.log(HUGE) - 10))

    def _slope(self, z: Array) -> Array:
        return self._log_sd * self._map(z)


class Uniform(Marginal):
    def _map(self, z: Array) -> Array:
        inwards = (self.upper - self.lower) * special.ndtr(-abs(z))
        return np.where(z < 0, self.lower + inwards, self.upper - inwards)

    def _slope(self, z: Array) -> Array:
        return (self.upper - self.lower) * np.exp(_log_density(z))


class Loguniform(Marginal):
    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._width = np.log(upper) - np.log(lower)

    def _map(self, z: Array) -> Array:
        inwards = np.exp(self._width * special.ndtr(-abs(z)))
        return np.where(z < 0, self.lower * inwards, self.upper / inwards)

    def _slope(self, z: Array) -> Array:
        return np.asarray(self._map(z) * np.exp(_log_density(z)) * self._width)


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
        log_gap = np.minimum(before, after) + self._log_mass - _log_density(bound)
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
        tail, y = special.ndtr(-abs(z)), np.empty(len(z))
        for side, inverse in ((z < 0, special.gammaincinv), (~(z < 0), special.gammainccinv)):
            y[side] = inverse(self._shape[side], tail[side])
        return np.maximum(y, TINY)

    def _map(self, z: Array) -> Array:
        return self._scale * self._standard(z)

    def _slope(self, z: Array) -> Array:
        y = self._standard(z)
        log_density = (self._shape - 1) * np.log(y) - y - self._log_norm
        return np.asarray(self._scale * np.exp(_log_density(z) - log_density))


class Beta(Marginal):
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
        return np.asarray((self.upper - self.lower) * np.exp(_log_density(z) - log_density))


FAMILIES: dict[str, Any] = {
    "lognormal": Lognormal,
    "uniform": Uniform,
    "loguniform": Loguniform,
    "truncated-normal": TruncatedNormal,
    "gamma": Gamma,
    "beta": Beta,
}


def arguments(description: Description, size: int) -> dict[str, Array]:
    """All the numbers that the family takes, each with `size` entries."""
    bounds = {"truncated-normal": (-np.inf, np.inf), "beta": (0.0, 1.0)}.get(description["prior"])
    given = {**dict(zip(("lower", "upper"), bounds or (), strict=False)), **description}
    found = {key: np.full(size, value, float) for key, value in given.items() if key != "prior"}
    if "rate" in found:
        found["scale"] = 1 / found.pop("rate")
    return found


def _within_reach(z: Array) -> Array:
    return np.minimum(np.maximum(z, -FURTHEST), FURTHEST)


def _log_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI
