"""The maps of marginals.py that have to invert a special function.

The quantiles of `scipy.stats` cannot serve. They are wrong by whole standard deviations for a
truncation that is narrow or far from the mean, and for very large shapes, as SI units often give.
"""

import math

import numpy as np
from scipy import special

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.log_odds import LogOdds
from parallel_repcnld.inference.priors.marginals import TINY, Marginal, normal_log_density

ENDLESS = 1e150  # as good as ∞, and it can be squared
NEAR = 1e-5  # a distance from a bound, as a share of 1 + |bound|
# SciPy's inverses go wrong without warning some way past these.
LAST_Z, LARGEST_GAMMA_SHAPE, LARGEST_BETA_SHAPE = 25.0, 1e5, 500.0
VAGUE_SHAPE = 0.1


class TruncatedNormal(Marginal):
    """With the bounds a and b in standard units, Φ(y) = Φ(a) Φ(−z) + Φ(b) Φ(z).

    Near a bound, the distance t from it is lost in y, and a narrow or distant interval is all near.
    There the logarithm of the normal's tail falls by h t + h′ t²/2, where h is the hazard at the
    bound, and t counts away from the mean.
    """

    def __init__(self, mean: Array, sd: Array, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._mean, self._sd = mean, sd
        with np.errstate(over="ignore"):
            spans = np.array([lower - mean, upper - mean, upper - lower]) / sd
        self._bounds, width = np.split(np.clip(spans, -ENDLESS, ENDLESS), [2])
        self._below, self._above = special.log_ndtr(self._bounds), special.log_ndtr(-self._bounds)
        smaller, larger = np.where(self._bounds[0] > 0, self._above[::-1], self._below)
        self._log_mass = larger + _log_abs_expm1(smaller - larger)

        self._outwards, far = np.where(self._bounds > 0, 1.0, -1.0), abs(self._bounds)
        self._hazard = math.sqrt(2 / math.pi) / special.erfcx(far * 0.5**0.5)
        self._bend = np.where(far < 1e4, self._hazard * (self._hazard - far), 1.0)
        across = self._outwards * [[1], [-1]] * width
        self._fall_across = np.where(  # from each bound to the other
            width < NEAR * (1 + far),
            across * (self._hazard + 0.5 * self._bend * across),
            special.log_ndtr(-far) - special.log_ndtr(-self._outwards * self._bounds[::-1]),
        )

    def _map(self, z: Array) -> Array:
        y, is_near = self._standard(z)
        x = self._mean + self._sd * y
        return np.where(is_near, self._from_bound(z)[0], x) if is_near.any() else x

    def _slope(self, z: Array) -> Array:
        y, is_near = self._standard(z)
        logs = self._log_mass + 0.5 * (y - z) * (y + z)
        if is_near.any():
            logs = np.where(is_near, self._from_bound(z)[1], logs)
        return self._sd * np.exp(logs)

    def _standard(self, z: Array) -> tuple[Array, Array]:
        """y, and whether it is near a bound."""
        before, after = special.log_ndtr(z), special.log_ndtr(-z)
        below = np.logaddexp(self._below[0] + after, self._below[1] + before)
        above = np.logaddexp(self._above[0] + after, self._above[1] + before)
        y = special.ndtri_exp(tail := np.minimum(below, above))
        if y.min() < -LAST_Z:  # Newton's step, as SciPy loses three digits there
            y += (y < -LAST_Z) * (tail - special.log_ndtr(y)) / np.maximum(-y, LAST_Z)
        y = np.copysign(y, below - above)
        return y, np.minimum(y - self._bounds[0], self._bounds[1] - y) < NEAR * (1 + abs(y))

    @np.errstate(all="ignore")  # in the branches that are not taken
    def _from_bound(self, z: Array) -> tuple[Array, Array]:
        """x and log dy/dz, as the nearer bound gives them."""
        shares, across = special.log_ndtr(np.array([z, -z])), self._fall_across
        fall = -np.where(
            abs(across) < 1,
            np.log1p(np.expm1(-across) * np.exp(shares)),
            np.logaddexp(shares[::-1], shares - across),
        )
        hazard = np.sqrt(np.maximum(self._hazard**2 + 2 * self._bend * fall, 0))  # at y
        t = 2 * fall / (self._hazard + hazard)
        x = np.array([self.lower, self.upper]) + self._outwards * self._sd * t
        logs = normal_log_density(z) + (_log_abs_expm1(-across) + fall) - np.log(hazard)
        is_lower = abs(t[0]) < abs(t[1])
        return np.where(is_lower, *x), np.where(is_lower, *logs)


class TruncatedLognormal(Marginal):
    def __init__(self, median: Array, log_sd: Array, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._logs = TruncatedNormal(np.log(median), log_sd, np.log(lower), np.log(upper))

    def _map(self, z: Array) -> Array:
        return np.exp(self._logs.colour(z))

    def _slope(self, z: Array) -> Array:
        return self._map(z) * self._logs.slope(z)


class Gamma(Marginal):
    """In v = log(x/mean), it is a beta whose second shape has no end."""

    def __init__(self, shape: Array, scale: Array) -> None:
        super().__init__(np.zeros(len(shape)), np.full(len(shape), np.inf))
        self._shape, self._mean, self.is_vague = shape, shape * scale, shape < VAGUE_SHAPE
        self._odds = LogOdds.of(shape, np.full(len(shape), ENDLESS))
        self._is_large = shape > LARGEST_GAMMA_SHAPE

    def _logs(self, z: Array) -> Array:
        tail, y = special.ndtr(-np.minimum(abs(z), LAST_Z)), self._shape.copy()
        for side, inverse in ((z < 0, special.gammaincinv), (~(z < 0), special.gammainccinv)):
            side &= ~self._is_large
            y[side] = inverse(self._shape[side], tail[side])
        v = np.log(np.maximum(y, TINY) / self._shape)
        return self._odds.mended(v, z, self._is_large | (abs(z) > LAST_Z))

    def _off_centre(self, logs: Array) -> Array:
        return np.asarray(self._mean * np.exp(logs))

    def _map(self, z: Array) -> Array:
        return self._off_centre(self._logs(z))

    def _slope(self, z: Array) -> Array:
        v = self._logs(z)
        return np.asarray(self._mean * np.exp(v + self._odds.log_slope(v, z)))


class Beta(Marginal):
    """It is turned round if need be, so that the smaller shape comes first."""

    def __init__(self, alpha: Array, beta: Array, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._turn = np.where(alpha > beta, -1.0, 1.0)
        self._a, self._b = a, b = np.minimum(alpha, beta), np.maximum(alpha, beta)
        self._odds, self._centre = LogOdds.of(a, b), np.log(a / b)
        self._is_large, self.is_vague = a > LARGEST_BETA_SHAPE, a < VAGUE_SHAPE
        self._log_norm = self._odds.log_norm - a * np.log1p(b / a) - b * np.log1p(a / b)
        self._middle = -special.ndtri(special.betainc(b, a, 0.5))

    def _logs(self, z: Array) -> Array:
        """SciPy is asked for the distance y from the nearer end, with the shapes as seen there."""
        z = self._turn * z
        side = np.where(z < self._middle, 1.0, -1.0)
        a, b = np.where(side > 0, (self._a, self._b), (self._b, self._a))
        inwards = side * z.clip(-LAST_Z, LAST_Z)
        # The series' first term. SciPy's inverse can fail where that term is exact.
        log_y = np.minimum((special.log_ndtr(inwards) + np.log(a) + self._log_norm) / a, 0)
        y, tail = np.exp(log_y), special.ndtr(-abs(inwards))
        is_rough = (y * (1 + b) > 1e-15) & ~self._is_large
        for half, inverse in (
            (inwards < 0, special.betaincinv),
            (inwards >= 0, special.betainccinv),
        ):
            half &= is_rough
            y[half] = inverse(a[half], b[half], tail[half])
        v = side * np.where(is_rough, special.logit(y), log_y) - self._centre
        v[self._is_large] = 0
        return self._odds.mended(v, z, self._is_large | (abs(z) > LAST_Z))

    def _off_centre(self, logs: Array) -> Array:
        log_odds = self._turn * (self._centre + logs)
        inwards = (self.upper - self.lower) * special.expit(-abs(log_odds))
        return np.where(log_odds < 0, self.lower + inwards, self.upper - inwards)

    def _map(self, z: Array) -> Array:
        return self._off_centre(self._logs(z))

    def _slope(self, z: Array) -> Array:
        v = self._logs(z)
        log_odds = abs(self._centre + v)
        logs = self._odds.log_slope(v, z) - log_odds - 2 * np.log1p(np.exp(-log_odds))
        return np.asarray((self.upper - self.lower) * np.exp(logs))


def _log_abs_expm1(x: Array) -> Array:
    return np.asarray(np.maximum(x, 0) + np.log(np.maximum(-np.expm1(-abs(x)), TINY)))
