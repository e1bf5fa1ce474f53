"""Kernel density estimates on a grid, by binning and then blurring.

SciPy's gaussian_kde takes 0.5 s a panel for 5,000 draws, and a corner plot has 15 panels.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from parallel_repcnld.arrays import Array

Limits = tuple[float, float]
# A range narrower than this share of its ends has too few floats in it for a hundred bins.
RESOLUTION = 1e-13


def limits(values: Array, *included: float) -> Limits:
    """A padded range, never empty, that ignores stray draws."""
    ends = [*np.quantile(values, [0.0005, 0.9995]), *included]
    low, high = float(min(ends)), float(max(ends))
    margin = 0.08 * (high - low) if high - low > RESOLUTION * abs(high) else 0.1 * (abs(high) or 1)
    return low - margin, high + margin


def density(
    points: Array, ranges: Sequence[Limits], bandwidths: Array, bins: int
) -> tuple[list[Array], Array]:
    """The bins' centres along each axis, and the density in them."""
    counts, edges = np.histogramdd(points, bins, ranges)
    widths = np.array([each[1] - each[0] for each in edges])
    blurred = gaussian_filter(counts, np.minimum(bandwidths / widths, bins), mode="constant")
    centres = [(each[1:] + each[:-1]) / 2 for each in edges]
    return centres, blurred / (len(points) * widths.prod())


def scott_factor(count: float, dimension: int) -> float:
    """The bandwidth in standard deviations."""
    return float(count ** (-1 / (dimension + 4)))


def levels_holding(values: Array, masses: Sequence[float]) -> Array:
    """Rising, distinct heights whose contours enclose these shares of a gridded density."""
    falling = np.sort(values, axis=None)[::-1]
    enclosed = np.cumsum(falling)
    return np.unique(falling[np.searchsorted(enclosed, np.array(masses) * enclosed[-1])])
