"""Differences across the stairs of a model that puts a boundary on a grid.

Short differences see no slope there. A fit would then keep the prior's width, and take modes that
lie far apart for one.
"""

from collections.abc import Callable

import numpy as np

from parallel_repcnld.arrays import Array

STEPS = 0.64 / 2.0 ** np.arange(8)  # in prior standard deviations
FLAT = 1e-12  # of the values


def is_flat(values: Array, middle: Array) -> bool:
    return bool(np.all(abs(values - middle) <= FLAT * abs(middle).max()))


def step_across(values: Callable[[float], Array], middle: Array) -> float:
    """One that spans a few stairs, or 0 if none is near."""
    if is_flat(values(-STEPS[0]), middle) and is_flat(values(STEPS[0]), middle):
        return 0.0
    crosses, short = 0, len(STEPS)
    while short - crosses > 1:
        index = (crosses + short) // 2
        is_short = any(is_flat(values(sign * STEPS[index]), middle) for sign in (-1, 1))
        crosses, short = (crosses, index) if is_short else (index, short)
    return float(STEPS[max(crosses - 1, 0)])


def across(values: Callable[[float], Array], middle: Array, step: float) -> tuple[Array, Array]:
    """The slope and the curvature, or zeros if a solve fails."""
    if not step or not np.isfinite((below := values(-step)) + (above := values(step))).all():
        return 0 * middle, 0 * middle
    return (above - below) / (2 * step), (above - 2 * middle + below) / step**2
