"""Priors of single numbers, each as the rising map x = F⁻¹(Φ(z)) from a standard normal z.

Each map works from the nearer tail, as Φ(z) rounds to 1 past z = 8. Its arguments are arrays, so
one object serves all the parameters of its family.
"""

import math

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Marginal:
    reach = 1e4  # past this |z| the map is constant

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        # Strictly inside, as a model may well divide by the distance to a bound.
        self._least = np.maximum(np.nextafter(lower, upper), lower + TINY)
        self._most = np.minimum(np.nextafter(upper, lower), upper - TINY)

    def colour(self, z: Array) -> Array:
        return np.minimum(np.maximum(self._map(self._within_reach(z)), self._least), self._most)

    def slope(self, z: Array) -> Array:
        """dx/dz = φ(z)/f(x)."""
        return self._slope(self._within_reach(z))

    def whiten(self, x: Array) -> Array:
        """By bisection, which is as accurate as the map. It is needed once in a run."""
        centre, half = np.zeros(len(x)), self.reach
        for _ in range(70):
            half /= 2
            centre += half * np.sign(x - self.colour(centre))
        return centre

    def _within_reach(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, -self.reach), self.reach)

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
        return (self.upper - self.lower) * np.exp(normal_log_density(z))


class Loguniform(Marginal):
    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._width = np.log(upper) - np.log(lower)

    def _map(self, z: Array) -> Array:
        inwards = np.exp(self._width * special.ndtr(-abs(z)))
        return np.where(z < 0, self.lower * inwards, self.upper / inwards)

    def _slope(self, z: Array) -> Array:
        return np.asarray(self._map(z) * np.exp(normal_log_density(z)) * self._width)


def normal_log_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI
