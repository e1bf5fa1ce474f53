"""Whether chains agree: with each other, each with the rest, and early with late.

R-hat alone cannot judge many chains. Each is short, so chance alone raises it, and it averages one
stray chain or a small common drift away.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from parallel_repcnld.arrays import Array

USUAL_CHAINS = 4  # for which the limits on R-hat and on the ESS were made (Vehtari and others 2021)
BLOCKS = 8


class Agreement(NamedTuple):
    r_hat: float = math.nan
    # These two are in standard errors, as the normal deviate that would be as rare.
    stray: float = math.nan  # the chain that is furthest from the others
    drift: float = math.nan  # the early draws of all chains, from the later ones
    # How far that chain keeps from the others all along, in standard deviations.
    gap: float = math.nan


def of_ranks(draws: Array) -> Agreement:
    """The worse of the normal scores of the draws, and of their distances from the median."""
    draws = without_middle(draws)
    bulk, tails = (
        of_values(normal_scores(each)) for each in (draws, abs(draws - np.median(draws)))
    )
    return Agreement(*map(float, np.fmax(bulk, tails)))


def without_middle(draws: Array) -> Array:
    """Chains that split into equal halves."""
    half = draws.shape[1] // 2
    return np.hstack([draws[:, :half], draws[:, -half:]])


def of_values(draws: Array) -> Agreement:
    """From two chains or more, whose standard deviation is about 1."""
    chains, length = draws.shape
    blocks = np.array_split(draws, min(BLOCKS, length), axis=1)
    means = np.column_stack([each.mean(axis=1) for each in blocks])
    # What is due neither to a chain nor to a time is chance, and gives the scale of both.
    of_chains, of_times = means - means.mean(axis=0), means.mean(axis=0) - means.mean()
    offsets = of_chains.mean(axis=1)
    freedom = (chains - 1) * (len(blocks) - 1)
    chance = np.sqrt(np.sum((of_chains - offsets[:, None]) ** 2) / freedom)
    chance = max(chance, math.sqrt(len(blocks) / length))  # or one rare event would stand out
    early = np.arange(1, len(blocks))
    drifts = of_times.cumsum()[:-1] * np.sqrt(chains / (early * (1 - early / len(blocks))))
    strays = offsets * math.sqrt(len(blocks) * chains / (chains - 1))
    gaps = (np.sign(offsets)[:, None] * of_chains).min(axis=1) * chains / (chains - 1)
    stray, drift = (_as_normal(abs(each).max() / chance, freedom) for each in (strays, drifts))
    return Agreement(_r_hat(draws), stray, drift, float(gaps.max()))


def _r_hat(draws: Array) -> float:
    """Split R-hat, which for up to four chains is the usual one.

    The means of half chains differ by chance, and by what lasts from one half to the other. Chance
    grows with the chains that share an ESS, so it counts only as it would among four.
    """
    half = draws.shape[1] // 2
    halves = np.array([draws[:, :half], draws[:, -half:]])
    means, within = halves.mean(axis=2), halves.var(axis=2, ddof=1).mean()
    excess = means.var(ddof=1) / within - 1 / half
    by_chance = np.var(means[0] - means[1], ddof=1) / 2 / within - 1 / half
    excused = max(0.0, 1 - USUAL_CHAINS / len(draws)) * max(0.0, by_chance)
    return float(np.sqrt(1 + excess - excused))


def _as_normal(ratio: float, freedom: int) -> float:
    return float(-ndtri(np.maximum(stdtr(freedom, -ratio), ndtr(-37.0))))


def normal_scores(draws: Array) -> Array:
    """Ties share their mean rank. SciPy's ranks take a stable sort, which is much slower."""
    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 0.375) / (draws.size + 0.25))[places].reshape(draws.shape))
