"""Between Gaussians a pair swaps at the rate erfc(distance), where distance is proportional to the
gap in log τ and adds up along the ladder. Warm-up and the summary's advice both rest on that."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcinv

from parallel_repcnld.arrays import Array


def distance_for(rate: float) -> float:
    return float(erfcinv(rate))


def measured_distances(passed: Sequence[int], attempted: Sequence[int]) -> Array:
    """Of each pair. Finite also for one that always or never passed."""
    return np.asarray(erfcinv((np.array(passed) + 0.5) / (np.array(attempted) + 1)))


def evenly_spaced(temperatures: Sequence[float], distances: Array, count: int) -> list[float]:
    """So many temperatures between the same ends, with one swap rate for every pair."""
    along = np.concatenate([[0], np.cumsum(distances)])
    inner = np.interp(np.linspace(0, along[-1], count), along, np.log(temperatures))[1:-1]
    return [temperatures[0], *np.exp(inner).tolist(), temperatures[-1]]
