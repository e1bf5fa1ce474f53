"""If the other model predicts the run's readings: how far it moves them, and the estimates.

A draw's importance weight is exp(ψ − ψ′), with ψ′ from the other model's predictions.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from parallel_repcnld.afterwards.scenario import POTENTIAL, PREDICTION, run_s_settings
from parallel_repcnld.afterwards.stored_draws import StoredDraws
from parallel_repcnld.analysis.statistics import columns, importance
from parallel_repcnld.analysis.statistics.predictions import each_entry, mean_error
from parallel_repcnld.arrays import Array
from parallel_repcnld.config.sections import Data
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.problems.data import likelihood_of, load_readings, with_noise
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import EnsembleResult, Result

MOST_ESTIMATES = 500  # of parameters, and again of quantities
MOST_FAILED = 0.01
UNMOVED = 1e-3  # the range of the log weights


def compare(
    stored: StoredDraws, xi: Array, values: Mapping[str, Array], packs: Mapping[str, list[str]]
) -> dict[str, Any]:
    """`values` has a prediction for each of the run's readings, or else a potential."""
    result, before = stored.result, stored.read("sample_stats/potential")
    laplace = result.config.get("prior", {}).get("laplace", 0.0)
    before -= laplace * abs(xi[:, : result.parameters]).sum(axis=1)
    found: dict[str, Any] = {"is_trusted": False, "estimates": []}
    if result.observations:
        likelihood, old = _likelihood(result), stored.read(schema.PREDICTIONS)
        sd = likelihood.standard_deviations(xi) if likelihood else result.observed["noise_sd"]
        found |= _shift((values[PREDICTION] - old) / sd, result)
        known = np.flatnonzero(np.isfinite(old).all(axis=1))[:3]
        if not likelihood or not np.allclose(
            [likelihood.misfit(old[each], xi[each]) for each in known], before[known], 1e-4, 1e-4
        ):
            return found | {"doubt": "the run's noise covariance is not at hand"}
        after = np.array(list(map(likelihood.misfit, values[PREDICTION], xi)))
    else:
        after = values[POTENTIAL]
    if not (is_solved := np.isfinite(after)).any():
        return found | {"doubt": "no draw has all its predictions"}
    logs = np.where(is_solved, before - after, -np.inf)
    weighed = importance.smoothed(logs)
    doubt = weighed.doubt
    if np.mean(~is_solved) > MOST_FAILED:
        doubt = f"the model failed at {np.mean(~is_solved):.1%} of the draws"
    is_unmoved = bool(np.ptp(logs) < UNMOVED)
    if isinstance(result, EnsembleResult) and not is_unmoved:
        doubt = "the draws are an ensemble's, and so are approximate themselves"
    series = _series(stored, xi, values, packs)
    return found | {
        "is_trusted": not doubt,
        "is_unmoved": is_unmoved,
        "doubt": doubt,
        "pareto_k": weighed.pareto_k,
        "effective_draws": weighed.effective_draws,
        "estimates": [_moved(*each, weighed.weights) for each in series],
    }


def _shift(shifts: Array, result: Result) -> dict[str, Any]:
    """In root mean square over the draws. Format 1 has no predictions of its own."""
    if not len(shifts := shifts[np.isfinite(shifts).all(axis=1)]):
        return {}
    worst = int((each := np.mean(shifts**2, axis=0)).argmax())
    place = result.observed["places"][worst] if "places" in result.observed else f"reading {worst}"
    return {
        "shift": float(each.mean() ** 0.5),
        "largest_shift": float(each[worst] ** 0.5),
        "largest_at": str(place),
    }


def _likelihood(result: Result) -> ReadingsLikelihood | None:
    observed, noise = result.observed, result.readings.get("noise", {})
    if noise.get("correlated"):  # which the result does not hold
        with suppress(InputError):
            data = Data.model_validate(run_s_settings(result)["data"])
            readings = load_readings(data)
            own = likelihood_of(readings and readings.as_real(), data)
            return own or with_noise(observed["values"], data)
        return None
    sd, levels = observed["noise_sd"], None
    for each in (each for each in result.contents.named if each.kind == "noise"):
        priors = each.prior.get("each") or [each.prior] * each.size
        sd, levels = observed["noise_factor"], NoiseLevels(observed["noise_level"], priors)
    return ReadingsLikelihood(observed["values"], sd, levels, None, noise.get("degrees"))


def _series(
    stored: StoredDraws, xi: Array, values: Mapping[str, Array], packs: Mapping[str, list[str]]
) -> Iterator[tuple[str, Array, Array]]:
    """Each estimate's draws by the run's model, and by the other."""
    own = {name: each for name, each in values.items() if name not in (PREDICTION, POTENTIAL)}
    shapes = {each.name: each.shape for each in stored.result.contents.quantities}
    shared = (name for name, each in own.items() if shapes.get(name) == each.shape[1:])
    earlier = own | {name: stored.read(f"posterior/{name}") for name in shared}
    pairs = zip(each_entry(earlier, packs), each_entry(own, packs), strict=True)
    for _, ((name, old), (_, new)) in zip(range(MOST_ESTIMATES), pairs, strict=False):
        yield name, old, new
    listed = columns.parameters(stored.result)
    listed.sort(key=lambda each: each.variable is None or each.variable.kind == "field")
    for each in listed[:MOST_ESTIMATES]:
        yield each.name, xi[:, each.entry], xi[:, each.entry]


def _moved(name: str, old: Array, new: Array, weights: Array) -> dict[str, Any]:
    new = np.where(weights > 0, new, 0.0)
    before, sd, after = old.mean(), old.std(), weights @ new
    pulls = len(new) * weights * (new - after)
    return {
        "name": name,
        "before": float(before),
        "after": float(after),
        "error": mean_error(pulls),
        "sd_after": float(np.sqrt(weights @ (new - after) ** 2)),
        "move": float((after - before) / sd) if sd > 0 else np.nan,
        "move_error": mean_error(pulls - old) / sd if sd > 0 else np.nan,
    }
