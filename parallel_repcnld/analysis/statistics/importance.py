"""Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

They equal ArviZ's, whose function for them differs between the versions that users have.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from parallel_repcnld.arrays import Array

ROUGH_K, FEWEST_EFFECTIVE, FEWEST_IN_TAIL = 0.7, 100, 5
NEARLY_EQUAL = 0.9  # effective draws, as a share of all


class Weighed(NamedTuple):
    weights: Array  # they add up to 1
    pareto_k: float  # NaN if there is no tail to fit
    effective_draws: float
    doubt: str  # empty if they can be trusted


def smoothed(logs: Array) -> Weighed:
    count, raw, shape = len(logs), np.exp(logs - logs.max()), math.nan
    cut = np.sort(raw)[-math.ceil(min(count / 5, 3 * count**0.5)) - 1]
    tail = np.flatnonzero(raw > cut)
    tail = tail[np.argsort(raw[tail])]
    if len(tail) >= FEWEST_IN_TAIL and raw[tail[len(tail) // 4]] - cut > 1e-200:
        shape, scale = _generalised_pareto(raw[tail] - cut)
        below = np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
        raw[tail] = np.minimum(cut + scale * np.expm1(-shape * below) / shape, 1.0)
    weights = raw / raw.sum()
    effective, limit = 1 / float(weights @ weights), min(ROUGH_K, 1 - 1 / math.log10(count))
    doubt = ""
    if effective < NEARLY_EQUAL * count and shape > limit:
        doubt = f"Pareto's k is {shape:.2g}, and should be under {limit:.2g}"
    elif effective < min(FEWEST_EFFECTIVE, NEARLY_EQUAL * count):
        doubt = f"they rest on {effective:.0f} draws, and need {FEWEST_EFFECTIVE} (ask for more)"
    return Weighed(weights, shape, effective, doubt)


def _generalised_pareto(excesses: Array) -> tuple[float, float]:
    """The shape and scale, for rising values (Zhang and Stephens 2009). The shape is drawn to ½."""
    count = len(excesses)
    nodes = np.arange(30 + int(count**0.5)) + 0.5
    quartile = excesses[int(count / 4 + 0.5) - 1]
    rates = 1 / excesses[-1] + (1 - np.sqrt(len(nodes) / nodes)) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excesses)).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = float(np.log1p(-rate * excesses).mean())
    return (count * shape + 5) / (count + 10), float(-shape / rate)
