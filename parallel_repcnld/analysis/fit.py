"""Whether the draws come as near to the readings as the noise says that they should.

If the model and the noise are right, a draw's residuals (G − d)/σ are N(0, 1), like the truth's.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri, ndtri

from parallel_repcnld.analysis import draws
from parallel_repcnld.analysis.findings import Fit, Reading
from parallel_repcnld.analysis.wording import digits_for, number, one_line
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import Result

FALSE_ALARMS = 1e-5
NEAREST_FAR_READING = 5.0  # in noise sd
LEAST_EXCESS = 1.5  # of χ² over the number of readings, however many they are
LISTED_READINGS = 10
NAMED_READINGS = 5
MOST_VALUES = 1_000_000


def measure_fit(result: Result) -> Fit | None:
    """None for a model without data, and for a run without draws."""
    count = result.observations
    if not count or not result.draws:
        return None
    # A cold chain above temperature 1 strays further by design.
    allowance = max(1.0, float(result.totals["temperature"][:, 0].max()))
    far = math.sqrt(allowance) * max(NEAREST_FAR_READING, -ndtri(FALSE_ALARMS / (2 * count)))
    worst: list[Reading] = []
    far_readings = 0
    if len(predictions := _predictions(result)):
        residuals = (predictions - result.observed["values"]) / result.observed["noise_sd"]
        squares = np.mean(residuals**2, axis=0)
        chi_square, distances = float(squares.sum()), np.sqrt(squares)
        far_readings = int((distances > far).sum())
        worst = [
            _reading(result, index, predictions[:, index], distances[index])
            for index in np.argsort(-distances, kind="stable")[:LISTED_READINGS].tolist()
        ]
    else:
        chi_square = _chi_square_from_potential(result)
    limit = allowance * max(chdtri(count, FALSE_ALARMS), LEAST_EXCESS * count)
    is_poor = bool(far_readings or chi_square > limit)
    return Fit(is_poor, count, math.sqrt(max(chi_square, 0.0) / count), far_readings, worst)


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
    if fit is None or not fit.poor:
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


def _predictions(result: Result) -> Array:
    """Thinned, as (draw, reading). A resumed file of format 1 has them for its later draws only."""
    rows = result.rows(schema.PREDICTIONS)
    per_chain = max(1, MOST_VALUES // (result.observations * result.chains))
    step = math.ceil(rows / per_chain)
    found = result.read(schema.PREDICTIONS, draws=slice((rows - 1) % step, rows, step))
    found = found.reshape(-1, result.observations)
    finite: Array = found[np.isfinite(found).all(axis=1)]
    return finite


def _chi_square_from_potential(result: Result) -> float:
    """ψ is χ²/2, plus the prior's Laplace term."""
    window = draws.thinning(result, max(result.chains, MOST_VALUES // result.parameters))
    misfit = result.read("sample_stats/potential", draws=window)
    if laplace := result.config.get("prior", {}).get("laplace"):
        misfit = misfit - laplace * np.abs(result.read("posterior/xi", draws=window)).sum(axis=2)
    return 2 * float(misfit.mean())


def _reading(result: Result, index: int, predictions: Array, distance: float) -> Reading:
    observed = result.observed
    return Reading(
        index=index,
        place=one_line(observed["places"][index]) if "places" in observed else None,
        point=observed["points"][index].tolist() if "points" in observed else None,
        time=float(observed["times"][index]) if "times" in observed else None,
        value=float(observed["values"][index]),
        noise_sd=float(observed["noise_sd"][index]),
        prediction=float(predictions.mean()),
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
