"""Whether the draws come as near to the readings as the noise says that they should.

If the model and the noise are right, a draw's residuals (G − d)/σ are N(0, 1), like the truth's.
A learnt σ is the draw's own.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, chdtri, fdtri, ndtri, stdtrit

from parallel_repcnld.analysis.statistics import draws, readings
from parallel_repcnld.analysis.statistics.findings import Fit, Reading
from parallel_repcnld.analysis.wording import digits_for, number, one_line
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

FALSE_ALARMS = 1e-5
NEAREST_FAR_READING = 5.0  # in noise sd
LEAST_EXCESS = 1.5  # of χ² over the number of readings, however many they are
LISTED_READINGS = 10
NAMED_READINGS = 5
MOST_VALUES = 1_000_000
# Student's noise is there to excuse outliers. It fits poorly only if a good part of the readings
# lie where it puts a tenth of them.
STUDENT_TAILS, MOST_OUTLIERS = 0.1, 1 / 3
LEAST_SERIAL_CORRELATION = 0.5
LARGEST_EXPONENT = 600.0


def measure_fit(result: Result) -> Fit | None:
    """None for a model without data, and for a run without draws."""
    count = result.observations
    if not count or not result.draws:
        return None
    # A cold chain above temperature 1 strays further by design.
    allowance = max(1.0, float(result.totals["temperature"][:, 0].max()))
    far = math.sqrt(allowance) * max(NEAREST_FAR_READING, -ndtri(FALSE_ALARMS / (2 * count)))
    limit = allowance * max(chdtri(count, FALSE_ALARMS), LEAST_EXCESS * count)
    noise, sample = result.readings.get("noise", {}), readings.predicted(result)
    if not len(sample.predictions):
        chi_square = _chi_square_from_potential(result)
        return Fit(bool(chi_square > limit), count, math.sqrt(chi_square / count), 0, [])
    residuals = sample.residuals(result)
    distances = np.sqrt(np.mean(residuals**2, axis=0))
    worst = [
        _reading(result, index, sample, distances[index])
        for index in np.argsort(-distances, kind="stable")[:LISTED_READINGS].tolist()
    ]
    serial = math.nan if noise.get("correlated") else _serial_correlation(result, residuals)
    if (degrees := noise.get("degrees")) and not noise.get("correlated"):
        typical = float(np.median(np.abs(residuals)) / stdtrit(degrees, 0.75))
        return Fit(
            _has_many_outliers(residuals / math.sqrt(allowance), degrees),
            count,
            typical,
            0,
            worst,
            serial,
        )
    chi_square = float(distances.dot(distances))
    if noise.get("correlated"):
        chi_square = _chi_square_from_potential(result)
    if degrees:  # one factor of unknown size is on all the noise, and excuses no single reading
        chi_square = degrees * math.expm1(min(chi_square / (degrees + count), LARGEST_EXPONENT))
        limit = allowance * count * fdtri(count, degrees, 1 - FALSE_ALARMS)
        far *= max(1.0, math.sqrt(chi_square / count))
    far_readings = int((distances > far).sum())
    is_poor = bool(far_readings or chi_square > limit)
    return Fit(is_poor, count, math.sqrt(chi_square / count), far_readings, worst, serial)


def remark(fit: Fit) -> str:
    """For the verdict's own line."""
    if not fit.far_readings:
        return f"the model does not fit the data ({_misfit(fit)})"
    worst = fit.worst[0]
    return (
        f"the model does not fit the data (the worst is {_name(worst)}, "
        f"{number(worst.distance)} noise sd from its prediction)"
    )


def advise(fit: Fit | None) -> Iterator[str]:
    if fit is None:
        return
    by_chance = -ndtri(FALSE_ALARMS) / math.sqrt(fit.readings)
    if fit.serial_correlation > max(LEAST_SERIAL_CORRELATION, by_chance):
        yield (
            "The residuals run in arcs: each has a correlation of "
            f"{fit.serial_correlation:.2f} with the next, where the noise is taken as independent. "
            "The model may lack a process, and the intervals are then too narrow. See the "
            "residuals in the report."
        )
    if not fit.poor:
        return
    sentences = [f"Over the {fit.readings:,} reading(s), {_misfit(fit)}, where about 1 is right."]
    if fit.far_readings:
        sentences.append(f"The draws stay far from {fit.far_readings:,} of them.")
    if named := fit.worst[: min(NAMED_READINGS, fit.far_readings or NAMED_READINGS)]:
        listed = "; ".join(
            f"{_name(each)}, predicted {digits_for(each.prediction, each.noise_sd)}, "
            f"{number(each.distance)} sd off"
            for each in named
        )
        sentences.append(f"Worst first: {listed}.")
    else:
        sentences.append("To have the worst named, add some draws with --resume and more --steps.")
    sentences.append(
        "Look for a placeholder or a slip of units: one bad reading pulls the draws away from the "
        "good ones too. Otherwise the noise is set too low, or the model or the prior is wrong."
    )
    yield " ".join(sentences)


def _has_many_outliers(residuals: Array, degrees: float) -> bool:
    count = residuals.shape[1]
    beyond = np.abs(residuals) > stdtrit(degrees, 1 - STUDENT_TAILS / 2)
    outliers = round(float(beyond.sum(axis=1).mean()))
    is_chance = outliers < 1 or bdtrc(outliers - 1, count, STUDENT_TAILS) > FALSE_ALARMS
    return outliers > MOST_OUTLIERS * count and not is_chance


def _serial_correlation(result: Result, residuals: Array) -> float:
    arrangement = readings.arrange(result)
    if not arrangement.is_ordered:
        return math.nan
    # Clipped, so that one outlier neither makes nor hides a pattern.
    means = residuals.mean(axis=0).clip(-3, 3)
    runs = [means[each] for each in arrangement.series.values()]
    total = float(means.dot(means))
    return sum(float(run[1:].dot(run[:-1])) for run in runs) / total if total else math.nan


def _chi_square_from_potential(result: Result) -> float:
    """ψ is χ²/2, plus the log of each reading's learnt level and the prior's Laplace term."""
    xi, window = draws.whole_xi(result, MOST_VALUES // result.parameters)
    misfit = result.read("sample_stats/potential", draws=window)
    misfit = misfit - result.config.get("prior", {}).get("laplace", 0.0) * np.abs(xi).sum(axis=2)
    if (index := result.observed.get("noise_level")) is not None:
        levels = readings.noise_levels(result, window)
        misfit = misfit - np.log(levels).dot(np.bincount(index[index >= 0]))
    return max(2 * float(misfit.mean()), 0.0)


def _reading(result: Result, index: int, sample: readings.Predicted, distance: float) -> Reading:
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


def _name(reading: Reading) -> str:
    details = [reading.place or f"reading {reading.index + 1}"]
    if reading.point:
        details.append("at (" + ", ".join(f"{each:.12g}" for each in reading.point) + ")")
    if reading.time is not None:
        details.append(f"at time {reading.time:.12g}")
    return f"{' '.join(details)} with the value {reading.value:.12g}"


def _misfit(fit: Fit) -> str:
    return f"the typical residual is {number(fit.rms_residual)} noise sd"
