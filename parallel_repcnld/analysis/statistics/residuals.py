"""What the draws predict for the readings, and how far off they are."""

import math
from typing import NamedTuple

import numpy as np

from parallel_repcnld.analysis.statistics import draws, readings
from parallel_repcnld.analysis.statistics.records import Reading
from parallel_repcnld.analysis.wording import one_line
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import Result

MOST_VALUES = 1_000_000


class Predicted(NamedTuple):
    """Each as (draw, reading), for the same thinned draws."""

    predictions: Array
    replicates: Array
    noise_sd: Array
    residuals: Array  # reading less prediction, in noise sd


def predicted(result: Result) -> Predicted:
    """A resumed file of format 1 has predictions for its later draws only."""
    count, rows = result.observations, result.rows(schema.PREDICTIONS)
    step = draws.stride(result, schema.PREDICTIONS, MOST_VALUES // count)
    first, spacing = (rows - 1) % step, result.contents.spacing(schema.PREDICTIONS)
    predictions, replicates = (
        result.read(name, draws=slice(first, rows, step)).reshape(-1, count)
        for name in (schema.PREDICTIONS, schema.REPLICATES)
    )
    sd = np.broadcast_to(result.observed["noise_sd"], predictions.shape)
    if (index := result.observed.get("noise_level")) is not None:
        levels = _noise_levels(result, slice(first * spacing, None, step * spacing))
        learnt = result.observed["noise_factor"] * levels[..., index].reshape(-1, count)
        sd = np.where(index < 0, sd, learnt)
    is_known = np.isfinite(predictions).all(axis=1)
    residuals = (result.observed["values"] - predictions) / sd
    return Predicted(*(each[is_known] for each in (predictions, replicates, sd, residuals)))


def serial_correlation(result: Result, residuals: Array) -> float:
    arrangement = readings.arrange(result)
    if not arrangement.is_ordered:
        return math.nan
    # Clipped, so that one outlier neither makes nor hides a pattern.
    means = residuals.mean(axis=0).clip(-3, 3)
    runs = [means[each] for each in arrangement.series.values()]
    total = float(means.dot(means))
    return sum(float(run[1:].dot(run[:-1])) for run in runs) / total if total else math.nan


def chi_square_from_potential(result: Result) -> float:
    """ψ is χ²/2, plus the log of each reading's learnt level and the prior's Laplace term."""
    xi, window = draws.whole_xi(result, MOST_VALUES // result.parameters)
    misfit = result.read("sample_stats/potential", draws=window)
    misfit = misfit - result.config.get("prior", {}).get("laplace", 0.0) * np.abs(xi).sum(axis=2)
    if (index := result.observed.get("noise_level")) is not None:
        levels = _noise_levels(result, window)
        misfit = misfit - np.log(levels).dot(np.bincount(index[index >= 0]))
    return max(2 * float(misfit.mean()), 0.0)


def reading(result: Result, index: int, sample: Predicted, distance: float) -> Reading:
    observed = result.observed
    place = one_line(observed["places"][index]) if "places" in observed else None
    if place is None and readings.are_complex(result):
        place = f"reading {index // 2 + 1} ({observed[readings.PART][index]})"
    return Reading(
        index=index,
        place=place,
        point=observed["points"][index].tolist() if "points" in observed else None,
        time=float(observed["times"][index]) if "times" in observed else None,
        value=float(observed["values"][index]),
        noise_sd=float(np.median(sample.noise_sd[:, index])),
        prediction=float(sample.predictions[:, index].mean()),
        distance=float(distance),
    )


def _noise_levels(result: Result, window: slice) -> Array:
    """The learnt ones, as (chain, draw, level)."""
    return np.atleast_3d(result.read("posterior/noise_sd", draws=window))
