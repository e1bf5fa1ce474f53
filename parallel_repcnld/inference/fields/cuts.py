"""How much of a cell or point lies above a threshold, and how that changes with the field."""

from functools import cache
from itertools import accumulate, permutations
from operator import xor

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array


def ramp(heights: Array, width: float) -> tuple[Array, Array]:
    """A smooth step from 0 to 1 whose steepest slope is 1 / width, and its slope."""
    step = np.tanh(2 / width * heights)
    return (1 + step) / 2, (1 - step * step) / width


def share_above(heights: Array, dimension: int) -> tuple[Array, Array]:
    """Of each cell, where the field is linear between the corners; and its slopes in them.

    `heights` is the field less the threshold, as (corner, cell).
    """
    shares, slopes = (heights.min(axis=0) > 0).astype(float), np.zeros(heights.shape)
    cut = np.flatnonzero((heights.max(axis=0) > 0) & (shares == 0))
    pieces = simplices(dimension, len(heights))
    own = heights[:, cut][pieces.T].reshape(dimension + 1, -1)
    order = own.argsort(axis=0), np.arange(own.shape[1])
    share, in_order = _share_of_simplex(own[order])
    own[order] = in_order / len(pieces)
    shares[cut] = share.reshape(len(pieces), -1).mean(axis=0)
    slopes[:, cut] = np.eye(len(heights))[pieces.T.ravel()].T @ own.reshape(pieces.size, -1)
    return shares, slopes


@cache
def simplices(dimension: int, corners: int) -> NDArray[np.intp]:
    """The equal parts of a cell whose corners are in tensor-product order.

    Every way to split it is listed, as the order of the corners depends on the partition.
    """
    if corners == dimension + 1:
        return np.arange(corners)[None]
    if corners == 6:
        steps = np.array([[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
        columns = np.array([[0, 0, 1, 2], [0, 1, 1, 2], [0, 1, 2, 2]])
        return np.vstack([2 * np.array(each)[columns] + steps for each in permutations(range(3))])
    paths = list(permutations(1 << axis for axis in range(dimension)))
    starts = range(corners // 2)
    return np.array([list(accumulate(path, xor, initial=at)) for at in starts for path in paths])


def _share_of_simplex(heights: Array) -> tuple[Array, Array]:
    """From rising heights. It is a B-spline's integral, so de Boor's recursion gives it."""
    count = len(heights)
    shares, slopes = (heights > 0).astype(float), np.zeros((count, *heights.shape))
    for gap in range(1, count):
        low, high, first = heights[:-gap], heights[gap:], np.arange(count - gap)
        is_cut = (low <= 0) & (high > 0)
        inverse = is_cut / np.where(is_cut, high - low, 1)
        weight, rise = high * inverse, shares[1:] - shares[:-1]
        shares = shares[:-1] + weight * rise
        slopes = slopes[:-1] + weight[:, None] * (slopes[1:] - slopes[:-1])
        slopes[first, first] += rise * weight * inverse
        slopes[first, first + gap] += rise * (1 - weight) * inverse
    return shares[0], slopes[0]
