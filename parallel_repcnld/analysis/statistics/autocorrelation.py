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
    covariances = _covariances(draws - draws.mean())
    return covariances / covariances[0]


def effective_size(draws: Array) -> float:
    """For their mean, from split chains of 8 draws or more (Vehtari and others 2021).

    It equals ArviZ's, whose import alone would add a second to every run and every summary.
    """
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    if not np.ptp(halves):
        return float(halves.size)
    means = halves.mean(axis=1, keepdims=True)
    covariances = _covariances(halves - means)
    within, whole = covariances[0] * half / (half - 1), covariances[0] + means.var(ddof=1)
    correlations = np.r_[1.0, 1 - (within - covariances[1:]) / whole]
    # Geyer's rule: the sums of neighbouring lags are positive and fall, and the rest is noise.
    pairs = correlations[: (half - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.r_[pairs[:-1] <= 0, True].argmax())
    last = correlations[2 * end] if pairs[end] >= 0 else max(correlations[2 * end], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() + last - 1
    return float(halves.size / max(time, 1 / math.log10(halves.size)))


def integrated_time(correlations: Array) -> float:
    """1 + 2ρ, where ρ sums from lag 1 and stops before the first value that is not positive."""
    if not len(correlations):
        return math.nan
    is_leading = np.logical_and.accumulate(correlations[1:] > 0)
    return float(1 + 2 * correlations[1:][is_leading].sum())


def _covariances(offsets: Array) -> Array:
    """At each lag, as the mean over the chains."""
    padded = fft.next_fast_len(2 * offsets.shape[1], real=True)
    spectra = fft.rfft(offsets, padded)
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
    return np.asarray(fft.irfft(power, padded)[: offsets.shape[1]] / offsets.size)
