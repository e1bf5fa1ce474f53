"""Cells round a user's points, to draw them and to measure regions."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from parallel_repcnld.arrays import Array

SAME_COORDINATE = 1e-6  # of the side
# On each axis of a grid with holes, at least this share of the points have the next one.
WITH_NEIGHBOUR = 0.6


class Tiling(NamedTuple):
    """On a grid, a box round each point. Else simplices, whose corners are the points."""

    vertices: Array
    cells: Any
    has_cell_each: bool
    volumes: Array  # that each point stands for


def tiling(points: Array) -> Tiling:
    """An axis on which all points agree is left out."""
    points = points[:, np.ptp(points, axis=0) > 0]
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    lines, places = zip(*map(_lines, points.T), strict=True)
    shape = tuple(len(each) + 1 for each in lines)
    steps = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    numbers = steps @ np.array(places)
    is_full = len(np.unique(numbers)) == math.prod(map(len, lines))
    if is_full or all(np.isin(numbers + step, numbers).mean() >= WITH_NEIGHBOUR for step in steps):
        walls = list(map(_walls, lines))
        offsets = np.array(list(product((0, 1), repeat=len(shape)))) @ steps
        used, cells = np.unique(numbers[:, None] + offsets, return_inverse=True)
        vertices = np.column_stack(list(map(np.take, walls, np.unravel_index(used, shape))))
        widths = [np.diff(each)[place] for each, place in zip(walls, places, strict=True)]
        _, twins, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        volumes = np.prod(widths, axis=0) / counts[twins]
        return Tiling(vertices, cells.reshape(len(points), -1), True, volumes)
    # Joggled, which also takes points that lie in a plane, or that are too few.
    is_few = len(points) <= len(shape) + 1
    cells = np.resize(np.arange(len(points)), (1, len(shape) + 1))
    cells = cells if is_few else Delaunay(scaled, qhull_options="QJ").simplices
    sizes = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    shares = np.repeat(sizes / math.factorial(len(shape) + 1), cells.shape[1])
    return Tiling(
        points, cells, False, np.bincount(cells.ravel(), shares, len(points)).astype(float)
    )


def _lines(coordinates: Array) -> tuple[Array, Any]:
    """The values that differ by more than rounding, and each point's place among them."""
    values = np.unique(coordinates)
    values = values[np.diff(values, prepend=-np.inf) > SAME_COORDINATE * np.ptp(values)]
    return values, values.searchsorted(coordinates, "right") - 1


def _walls(lines: Array) -> Array:
    middles = (lines[1:] + lines[:-1]) / 2
    return np.concatenate([[2 * lines[0] - middles[0]], middles, [2 * lines[-1] - middles[-1]]])
