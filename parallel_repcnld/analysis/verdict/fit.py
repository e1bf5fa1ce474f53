"""Whether the draws come as near to the readings as the noise says that they should.

If the model and the noise are right, a draw's residuals (G − d)/σ are N(0, 1), like the truth's.
A learnt σ is the draw's own.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, chdtri, fdtri, ndtri, stdtrit

from parallel_repcnld.analysis.statistics import residuals
from parallel_repcnld.analysis.statistics.records import Finding, Fit, Reading, Summary
from parallel_repcnld.analysis.wording import digits_for, number
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

FALSE_ALARMS = 1e-5
NEAREST_FAR_READING = 5.0  # in noise sd
LEAST_EXCESS = 1.5  # of χ² over the number of readings, however many they are
LISTED_READINGS = 10
NAMED_READINGS = 5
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
    noise, sample = result.readings.get("noise", {}), residuals.predicted(result)
    if not len(sample.predictions):
        chi_square = residuals.chi_square_from_potential(result)
        return Fit(bool(chi_square > limit), count, math.sqrt(chi_square / count), 0, [])
    scaled = sample.residuals
    distances = np.sqrt(np.mean(scaled**2, axis=0))
    worst = [
        residuals.reading(result, index, sample, distances[index])
        for index in np.argsort(-distances, kind="stable")[:LISTED_READINGS].tolist()
    ]
    degrees = noise.get("degrees")
    if noise.get("correlated"):
        chi_square, serial = residuals.chi_square_from_potential(result), math.nan
    else:
        chi_square = float(distances.dot(distances))
        serial = residuals.serial_correlation(result, scaled)
        if degrees:
            typical = float(np.median(np.abs(scaled)) / stdtrit(degrees, 0.75))
            is_poor = _has_many_outliers(scaled / math.sqrt(allowance), degrees)
            return Fit(is_poor, count, typical, 0, worst, serial)
    if degrees:  # one factor of unknown size is on all the noise, and excuses no single reading
        chi_square = degrees * math.expm1(min(chi_square / (degrees + count), LARGEST_EXPONENT))
        limit = allowance * count * fdtri(count, degrees, 1 - FALSE_ALARMS)
        far *= max(1.0, math.sqrt(chi_square / count))
    far_readings = int((distances > far).sum())
    is_poor = bool(far_readings or chi_square > limit)
    return Fit(is_poor, count, math.sqrt(chi_square / count), far_readings, worst, serial)


def arcs(summary: Summary, _: Result) -> Iterator[Finding]:
    if not (fit := summary.fit):
        return
    by_chance = -ndtri(FALSE_ALARMS) / math.sqrt(fit.readings)
    if fit.serial_correlation > max(LEAST_SERIAL_CORRELATION, by_chance):
        yield Finding(
            "The residuals run in arcs: each has a correlation of "
            f"{fit.serial_correlation:.2f} with the next, where the noise is taken as independent. "
            "The model may lack a process, and the intervals are then too narrow. See the "
            "residuals in the report."
        )


def poor_fit(summary: Summary, _: Result) -> Iterator[Finding]:
    if not (fit := summary.fit) or not fit.poor:
        return
    sign = f"the typical residual is {number(fit.rms_residual)} noise sd"
    sentences = [f"Over the {fit.readings:,} reading(s), {sign}, where about 1 is right."]
    if fit.far_readings:
        worst = fit.worst[0]
        sign = f"the worst is {_name(worst)}, {number(worst.distance)} noise sd from its prediction"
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
    yield Finding(" ".join(sentences), caveat=f"the model does not fit the data ({sign})")


def _has_many_outliers(scaled: Array, degrees: float) -> bool:
    count = scaled.shape[1]
    beyond = np.abs(scaled) > stdtrit(degrees, 1 - STUDENT_TAILS / 2)
    outliers = round(float(beyond.sum(axis=1).mean()))
    is_chance = outliers < 1 or bdtrc(outliers - 1, count, STUDENT_TAILS) > FALSE_ALARMS
    return outliers > MOST_OUTLIERS * count and not is_chance


def _name(reading: Reading) -> str:
    details = [reading.place or f"reading {reading.index + 1}"]
    if reading.point:
        details.append("at (" + ", ".join(f"{each:.12g}" for each in reading.point) + ")")
    if reading.time is not None:
        details.append(f"at time {reading.time:.12g}")
    return f"{' '.join(details)} with the value {reading.value:.12g}"
