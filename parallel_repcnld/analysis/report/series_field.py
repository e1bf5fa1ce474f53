"""Moments of a field that is a long cosine series, from a few draws at a time."""

import math
from collections.abc import Mapping

import numpy as np

from parallel_repcnld.analysis.statistics import draws, modes
from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.cosine_series import field_at
from parallel_repcnld.storage.result import Result

MOST_DRAWS = 1000
BATCH_VALUES = 8_000_000


def series_moments(
    result: Result, constants: Mapping[str, Array], points: Array, start: int
) -> tuple[dict[str, Array], int, dict[int, Array]]:
    """The moments by name, the number of draws in them, and the mean in each mode."""
    own, name = slice(start, start + int(constants["series_size"][0])), draws.whole_name(result)
    step = max(1, math.ceil(result.rows(name) / max(1, MOST_DRAWS // result.chains)))
    labels = modes.labels(result, slice(0, result.draws, step * result.contents.spacing(name)))
    length = max(1, BATCH_VALUES // (result.chains * max(own.stop - start, len(points))))
    totals = {number: np.zeros(len(points)) for number in modes.most_visited(result, labels)}
    powers, origin = np.zeros((3, len(points))), None
    for first in range(0, labels.shape[1], length):
        xi = result.read(name, own, draws=slice(first * step, (first + length) * step, step))
        fields = field_at(constants, xi.reshape(-1, xi.shape[2]), points)
        for number, total in totals.items():
            total += fields[labels[:, first : first + length].ravel() == number - 1].sum(axis=0)
        # About the first draw, so that a large mean costs no digits.
        origin = fields[0].copy() if origin is None else origin
        fields -= origin
        squares = fields * fields
        powers += [fields.sum(axis=0), squares.sum(axis=0), np.einsum("dc,dc->c", squares, fields)]
    values = {}
    if origin is not None and labels.size > 1:
        mean, square, cube = powers / labels.size
        values = described(origin + mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3)
    if "true_xi" in result.constants:
        (values["true"],) = field_at(constants, result.constants["true_xi"][None, own], points)
    by_mode = {number: total / np.sum(labels == number - 1) for number, total in totals.items()}
    return values, labels.size, by_mode


def described(mean: Array, second: Array, third: Array) -> dict[str, Array]:
    """From the central moments."""
    sd = np.sqrt(np.maximum(second, 0.0))
    skewness = np.divide(third, sd**3, out=np.zeros_like(sd), where=sd**3 > 0)
    return {"mean": mean, "sd": sd, "skewness": skewness}
