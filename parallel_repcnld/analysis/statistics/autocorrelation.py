"""Autocorrelation of draws shaped (chain, draw)."""

import math

import numpy as np
from scipy import fft

from parallel_repcnld.arrays import Array


def varies(draws: Array) -> bool:
    """Whether the draws are finite and some chain has moved."""
    return bool(draws.size and np.isfinite(draws).all() and np.ptp(draws, axis=1).any())


def autocorrelation(draws: Array) -> Array:
    """At lags 0, 1, …; empty if undefined. Taken about the mean of all chains, so that chains
    which disagree count as correlated. ArviZ's is about each chain's own."""
    if not varies(draws):
        return np.zeros(0)
    length, mean = draws.shape[1], draws.mean()
    padded = fft.next_fast_len(2 * length, real=True)
    power = sum(np.abs(fft.rfft(chain - mean, padded)) ** 2 for chain in draws)
    covariance: Array = fft.irfft(power, padded)[:length]
    return covariance / covariance[0]


def integrated_time(correlations: Array) -> float:
    """1 + 2ρ, where ρ sums from lag 1 and stops before the first value that is not positive."""
    if not len(correlations):
        return math.nan
    is_leading = np.logical_and.accumulate(correlations[1:] > 0)
    return float(1 + 2 * correlations[1:][is_leading].sum())
