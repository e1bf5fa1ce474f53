"""Priors of single numbers, each as the rising map x = F⁻¹(Φ(z)) from a standard normal z.

Each map works from the nearer tail, as Φ(z) rounds to 1 past z = 8. Its arguments are arrays, so
one object serves all the parameters of its family. A map and its slope take 6 to 40 times as long
through `scipy.stats`.
"""

import math

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
REACH = 1e4  # past this |z| a map is constant
START_SPREAD = 3.0  # of a vague prior's starts, in its logarithm
VAGUE_LOG_SD = 30.0
INTERPOLATION_NODES = 1025


class Marginal:
    """One that `is_vague` has most of its mass so near 0, ∞ or a bound that no model can tell
    those values apart, and a search that began there would feel no pull from the data."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.is_vague = np.zeros(len(lower), bool)
        # Strictly inside, as a model may well divide by the distance to a bound.
        self._least = np.maximum(np.nextafter(lower, upper), lower + TINY)
        self._most = np.minimum(np.nextafter(upper, lower), upper - TINY)

    def colour(self, z: Array) -> Array:
        return self._map(z.clip(-REACH, REACH)).clip(self._least, self._most)

    def slope(self, z: Array) -> Array:
        """dx/dz = φ(z)/f(x)."""
        return self._slope(z.clip(-REACH, REACH))

    def whiten(self, x: Array) -> Array:
        """By bisection, which is as accurate as the map. It is needed only for starts."""
        centre, half = np.zeros(len(x)), REACH
        while half > 1e-60:
            half /= 2
            before, centre = centre, centre + half * np.sign(x - self.colour(centre))
            if np.array_equal(before, centre):
                break
        return centre

    def whiten_rows(self, x: Array) -> Array:
        """By interpolation over their range, as bisection takes milliseconds for each."""
        nodes = np.linspace(self.whiten(x.min(0)), self.whiten(x.max(0)), INTERPOLATION_NODES)
        values = np.array([self.colour(z) for z in nodes])
        return np.transpose(list(map(np.interp, x.T, values.T, nodes.T)))

    def start(self, z: Array) -> Array:
        """Where to begin in place of the draw z: there, unless the prior is vague."""
        if not self.is_vague.any():
            return z
        return np.where(self.is_vague, self.whiten(self._off_centre(START_SPREAD * z)), z)

    def _off_centre(self, logs: Array) -> Array:
        """The values that far from a typical one, in the logarithm."""
        raise NotImplementedError

    def _map(self, z: Array) -> Array:
        raise NotImplementedError

    def _slope(self, z: Array) -> Array:
        raise NotImplementedError


class Lognormal(Marginal):
    def __init__(self, median: Array, log_sd: Array) -> None:
        super().__init__(np.zeros(len(median)), np.full(len(median), np.inf))
        self._median, self._log_sd, self.is_vague = median, log_sd, log_sd > VAGUE_LOG_SD
        self._most_logs = math.log(HUGE) - 1 - np.log(np.maximum([median, log_sd], 1)).sum(axis=0)

    def _off_centre(self, logs: Array) -> Array:
        return np.asarray(self._median * np.exp(np.minimum(logs, self._most_logs)))

    def _map(self, z: Array) -> Array:
        return self._off_centre(self._log_sd * z)

    def _slope(self, z: Array) -> Array:
        return self._log_sd * self._map(z)


class Uniform(Marginal):
    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._middle, self._width = (lower + upper) / 2, upper - lower

    def _map(self, z: Array) -> Array:
        inwards = self._width * special.ndtr(-abs(z))
        # From the middle too, or wide bounds round 0 would leave small values no digits.
        central = self._middle + 0.5 * self._width * special.erf(z * 0.5**0.5)
        outer = np.where(z < 0, self.lower + inwards, self.upper - inwards)
        return np.where(abs(z) < 0.5, central, outer)

    def _slope(self, z: Array) -> Array:
        return self._width * np.exp(normal_log_density(z))


class Loguniform(Marginal):
    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        narrow = np.log1p(np.minimum(upper - lower, lower) / lower)
        self._width = np.where(upper < 2 * lower, narrow, np.log(upper) - np.log(lower))
        self.is_vague = self._width > 5 * VAGUE_LOG_SD

    def _off_centre(self, logs: Array) -> Array:
        return np.asarray(np.sqrt(self.lower) * np.sqrt(self.upper) * np.exp(logs))

    def _map(self, z: Array) -> Array:
        inwards = np.exp(self._width * special.ndtr(-abs(z)))
        return np.where(z < 0, self.lower, self.upper) * np.where(z < 0, inwards, 1 / inwards)

    def _slope(self, z: Array) -> Array:
        return np.asarray(self._map(z) * np.exp(normal_log_density(z)) * self._width)


def normal_log_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI
