"""The law of a beta variable's log odds, for the tails and shapes that are past SciPy's reach."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.marginals import LOG_ROOT_TWO_PI, normal_log_density

NODES, WEIGHTS = special.roots_sh_legendre(32)
DEPTH = 50.0  # a tail is integrated until its log density has fallen by about this
MOST_STEPS = 100


class LogOdds(NamedTuple):
    """For shapes a ≤ b, v is the log odds less those of the mean p = a/(a + b).

    Its density is exp(a (v − S/p) − log_norm), with S = log(1 − p + p eᵛ). That peaks at 0 and is
    log-concave, and no two terms of the shapes' own size cancel in it.
    """

    a: Array
    p: Array
    log_norm: Array

    @classmethod
    def of(cls, a: Array, b: Array) -> Self:
        rest = _past_stirling(a) + _past_stirling(b) - _past_stirling(a + b)
        return cls(a, a / (a + b), LOG_ROOT_TWO_PI + 0.5 * np.log(1 / a + 1 / b) + rest)

    def log_slope(self, v: Array, z: Array) -> Array:
        """Of v in z."""
        return normal_log_density(z) - self._log_density(v)

    def mended(self, v: Array, z: Array, is_guess: NDArray[np.bool_]) -> Array:
        """v, with its guesses replaced by the quantiles of Φ(z)."""
        if is_guess.any():
            own = type(self)(*(each[is_guess] for each in self))
            v[is_guess] = own._quantiles(v[is_guess], z[is_guess])
        return v

    def _quantiles(self, v: Array, z: Array) -> Array:
        """Newton's method on the nearer tail's logarithm, which is concave."""
        side, wanted = np.where(z < 0, -1.0, 1.0), special.log_ndtr(-abs(z))
        sd = (self.a * (1 - self.p)) ** -0.5
        v = np.where(v == 0, np.arcsinh(sd * z - (1 - 2 * self.p) * sd**2 * (z * z + 2) / 6), v)
        for _ in range(MOST_STEPS):
            total = self._log_total(v)
            fall = self.a * abs(np.expm1(v - total))
            bend = np.exp(v - 2 * total) / sd**2
            length = 2 * DEPTH / (fall + np.sqrt(fall**2 + 2 * DEPTH * bend))
            here = self._log_density(v)
            outer = self._log_density(v + side * length * NODES[:, None])
            tail = length * (WEIGHTS @ np.exp(outer - here))  # over the density here
            excess = here + np.log(tail) - wanted
            # The upper tail can end in a cliff, from whose foot the way back is slow.
            v = v + np.minimum(side * excess * tail, 1 + abs(v))
            if np.all(abs(excess) < 1e-7 + 1e-14 * (self.a * abs(v) - wanted)):
                break
        return v

    def _log_total(self, v: Array) -> Array:
        """S, which is linear in v long before eᵛ overflows."""
        return np.asarray(np.log1p(self.p * np.expm1(np.minimum(v, 700))) + np.maximum(v - 700, 0))

    def _log_density(self, v: Array) -> Array:
        return self.a * (v - self._log_total(v) / self.p) - self.log_norm


def _past_stirling(x: Array) -> Array:
    """log Γ(x), less Stirling's formula."""
    small, over = np.minimum(x, 50), 1 / np.maximum(x, 50)
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small - LOG_ROOT_TWO_PI
    return np.where(x < 50, direct, over / 12 - over**3 / 360 + over**5 / 1260)
