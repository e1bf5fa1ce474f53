"""Nested R-hat (Margossian and others 2024), for many short chains.

Plain R-hat needs each chain to be long. This compares groups of chains that shared a start, so it
needs only that the start is forgotten.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

SHORT_BELOW_DRAWS = 1000


def superchains(result: Result) -> int:
    """How many groups R-hat compares, or 0 if it compares the chains themselves."""
    return int(result.plan.get("superchains", 0)) if result.draws < SHORT_BELOW_DRAWS else 0


def nested_r_hat(draws: Array, groups: int) -> float:
    """Of ranks and of folded ranks, like plain R-hat. Chain c is in group c mod `groups`."""
    return max(
        of_values(_normal_scores(each), groups) for each in (draws, abs(draws - np.median(draws)))
    )


def of_values(draws: Array, groups: int) -> float:
    """Each group is cut into its early and late draws, or a drift that all share would not show."""
    half = draws.shape[1] // 2
    parts = [
        draws[group::groups, when]
        for group in range(groups)
        for when in (slice(half), slice(-half, None))
    ]
    between = np.var([each.mean() for each in parts], ddof=1)
    within = np.mean(
        [each.mean(axis=1).var(ddof=1) + each.var(axis=1, ddof=1).mean() for each in parts]
    )
    return float(np.sqrt(1 + between / within))


def _normal_scores(draws: Array) -> Array:
    return np.asarray(ndtri((rankdata(draws).reshape(draws.shape) - 0.375) / (draws.size + 0.25)))
