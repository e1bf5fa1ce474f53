"""Tunes the ladder to a swap rate."""

import math

import numpy as np

from parallel_repcnld import swap_rates

TARGET_SWAP_RATE = 0.2
LOG_TEMPERATURE_GAPS = (0.01, math.log(1000))


def retune_temperatures(
    temperatures: list[float], passed: list[int], attempted: list[int], keep_hottest: bool
) -> list[float]:
    """Gives every pair the same swap rate: the target rate, unless the hottest has to stay."""
    distances, logs = swap_rates.measured_distances(passed, attempted), np.log(temperatures)
    if keep_hottest:
        return [1.0, *swap_rates.evenly_spaced(temperatures, distances, len(logs))[1:]]
    factors = np.clip(swap_rates.distance_for(TARGET_SWAP_RATE) / distances, 0.4, 2.0)
    gaps = np.clip(np.diff(logs) * factors, *LOG_TEMPERATURE_GAPS)
    gaps *= min(1.0, math.log(1e12) / gaps.sum())
    return [1.0, *np.exp(np.cumsum(gaps)).tolist()]
