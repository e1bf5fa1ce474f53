"""Bridge sampling (Meng and Wong 1996): log ∫ exp(−U) dz, from draws of it and of a reference q.

All that it needs of a draw is the log ratio l = −U − log q.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.marginals import TINY

BATCHES = 20
FAR = 200.0  # a log ratio this far beyond all of the posterior's counts as infinite
FEWEST_SHARED_DRAWS = 8.0
HALVES_AGREE_WITHIN = 4.5  # standard errors
# What the chains may have left out: a share of the posterior, and so many of their draws' worth.
UNSEEN_SHARE, UNSEEN_DRAWS = 0.02, 20.0


class Estimate(NamedTuple):
    log: float = math.nan
    error: float = math.nan
    doubt: str = ""  # why it cannot be trusted, and the remedy


class _Bridge(NamedTuple):
    log: float
    error: float
    effective_draws: float  # of the posterior
    shared_draws: float  # how many of either side could as well be the other's


def estimate(posterior: Array, reference: Array) -> Estimate:
    """From the log ratios at the cold draws, chain after chain, and at independent draws of q."""
    reference = reference.clip(posterior.min() - FAR, posterior.max() + FAR)
    whole = _bridge(posterior, reference)
    early, late = map(_bridge, np.array_split(posterior, 2), np.array_split(reference, 2))
    doubt = ""
    if whole.shared_draws < FEWEST_SHARED_DRAWS:
        doubt = (
            "no density that could be fitted to the draws overlaps the posterior enough. A longer "
            "run may mend that, unless the posterior is far from Gaussian in many directions"
        )
    elif _shows_missed_mass(posterior, reference, whole):
        doubt = (
            "its own solves found a part of the posterior that the chains never visited, so the "
            "draws are in doubt too. Run again with more chains, or a longer warm-up"
        )
    elif abs(early.log - late.log) > HALVES_AGREE_WITHIN * math.hypot(early.error, late.error):
        doubt = (
            f"two halves of the draws give values {abs(early.log - late.log):.2g} apart, which is "
            "more than their errors explain. A longer run may mend that"
        )
    return Estimate(whole.log, whole.error, doubt)


def _bridge(posterior: Array, reference: Array) -> _Bridge:
    """The best bridge weighs each side by its independent draws, which a first one measures."""
    count = float(len(posterior))
    for _ in range(2):
        shift = math.log(count / len(reference))
        log = _balance(posterior + shift, reference + shift, count / len(posterior))
        # For each draw, the chance that the other side would be taken for its source.
        own, other = expit(log - shift - posterior), expit(reference + shift - log)
        batches = [each.mean() for each in np.array_split(own, min(BATCHES, len(own)))]
        variance = max(float(np.var(batches, ddof=1)) / len(batches), own.var() / len(own))
        count = max(own.var() / variance, len(batches)) if variance > 0 else count
    relative = variance / own.mean() ** 2 + other.var() / len(other) / other.mean() ** 2
    # However alike the ratios are, n independent draws may well miss a share of a few in n.
    unseen = (3 / count) ** 2 + len(other) ** -2
    return _Bridge(log, math.sqrt(relative + unseen), count, float(other.sum()))


def _balance(posterior: Array, reference: Array, weight: float) -> float:
    def excess(log: float) -> float:
        sides = expit(reference - log).sum(), weight * expit(log - posterior).sum()
        return math.log(sides[0] + TINY) - math.log(sides[1] + TINY)

    return float(brentq(excess, posterior.min() - 2 * FAR, posterior.max() + 2 * FAR, xtol=1e-10))


def _shows_missed_mass(posterior: Array, reference: Array, bridge: _Bridge) -> bool:
    """Reference draws with ratios beyond any cold draw's weigh the posterior that lies there."""
    beyond = np.sort(reference[reference > posterior.max() + 0.1])
    shares = np.exp(np.minimum(beyond - bridge.log, FAR)) / len(reference)
    allowed = UNSEEN_SHARE + UNSEEN_DRAWS / bridge.effective_draws
    # One draw far in a tail can weigh much by chance.
    return bool(shares[:-1].sum() > allowed or shares.sum() > 1 + allowed)
