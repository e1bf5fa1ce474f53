"""Tunes the ladder to a swap rate."""

import math

import numpy as np
from scipy.special import erfcinv

TARGET_SWAP_RATE = 0.2
LOG_TEMPERATURE_GAPS = (0.01, math.log(1000))


def retune_temperatures(
    temperatures: list[float], passed: list[int], attempted: list[int], keep_hottest: bool
) -> list[float]:
    """Gives every pair the same swap rate: the target rate, unless the hottest has to stay.

    Between Gaussians the rate is erfc(distance), where distance is proportional to the gap in
    log τ and adds up along the ladder.
    """
    rates = (np.array(passed) + 0.5) / (np.array(attempted) + 1)
    distances, logs = erfcinv(rates), np.log(temperatures)
    if keep_hottest:
        along = np.concatenate([[0], np.cumsum(distances)])
        inner = np.interp(np.linspace(0, along[-1], len(logs)), along, logs)[1:-1]
        return [1.0, *np.exp(inner).tolist(), temperatures[-1]]
    factors = np.clip(erfcinv(TARGET_SWAP_RATE) / distances, 0.4, 2.0)
    gaps = np.clip(np.diff(logs) * factors, *LOG_TEMPERATURE_GAPS)
    gaps *= min(1.0, math.log(1e12) / gaps.sum())
    return [1.0, *np.exp(np.cumsum(gaps)).tolist()]
