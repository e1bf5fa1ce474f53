"""The noise that [data] describes, as the likelihood of the readings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.priors import is_one_prior, prior_of
from parallel_repcnld.config.sections import Data
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.noise.likelihood import GaussianLikelihood, ReadingsLikelihood
from parallel_repcnld.inference.noise.multivariate_student import MultivariateStudentLikelihood
from parallel_repcnld.inference.priors.prior import cholesky_factor
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.problems.readings import Readings

USUAL_DEGREES = 4.0


def make_likelihood(readings: Readings, data: Data) -> ReadingsLikelihood:
    """A file's own standard deviations come before data.noise_sd."""
    count, factor, levels = len(readings.values), None, None
    sd = np.full(count, np.nan) if readings.noise_sd is None else readings.noise_sd.copy()
    if data.noise_covariance is not None:
        sd, factor = _correlated(data.noise_covariance, readings, sd)
    if isinstance(data.noise_sd, dict):
        levels = _by_table(data.noise_sd, readings, sd, is_correlated=factor is not None)
    elif data.noise_sd is not None and np.isnan(sd).any():
        sd = np.where(np.isnan(sd), _listed(data.noise_sd, readings), sd)
    if (lacking := np.isnan(sd)).any():
        raise _no_level(readings, data, lacking)
    degrees = (data.noise_degrees or USUAL_DEGREES) if data.noise == "student-t" else None
    if levels is None and factor is None and degrees is None:
        return GaussianLikelihood(readings.values, sd)
    if factor is not None and degrees is not None:
        return MultivariateStudentLikelihood(readings.values, sd, levels, factor, degrees)
    return ReadingsLikelihood(readings.values, sd, levels, factor, degrees)


def _no_level(readings: Readings, data: Data, lacking: NDArray[np.bool_]) -> InputError:
    first = int(lacking.argmax())
    if isinstance(data.noise_sd, dict):
        return InputError(
            f"data.noise_sd has no entry for the group {readings.groups[first]} "
            f"({readings.places[first]}). Give it a number or a prior."
        )
    if lacking.all():
        return InputError("The noise level is missing. Set data.noise_sd, or add an sd column.")
    return InputError(
        f"{readings.places[first]} has no noise level. Set data.noise_sd, or give its file an sd "
        "column or constant."
    )


def _listed(setting: float | list[float], readings: Readings) -> Array:
    """A list may also have entries for the rows that were left out."""
    noise_sd, kept = np.array(setting), readings.kept
    if noise_sd.ndim and _is_for_both_parts(len(noise_sd), readings):
        noise_sd = noise_sd.repeat(2)
    if noise_sd.shape == kept.shape:
        noise_sd = noise_sd[kept]
    if noise_sd.ndim and len(noise_sd) != kept.sum():
        raise InputError(
            f"data.noise_sd has {len(noise_sd)} entries for {_count(readings)}. "
            "Give one number, or one for each."
        )
    return noise_sd


def _is_for_both_parts(length: int, readings: Readings) -> bool:
    return readings.is_complex and 2 * length in (len(readings.values), len(readings.kept))


def _count(readings: Readings) -> str:
    kept, kind = (readings.kept[::2], "complex ") if readings.is_complex else (readings.kept, "")
    return f"{kept.sum()} {kind}observations" + ("" if kept.all() else f" in {len(kept)} rows")


def _correlated(setting: Any, readings: Readings, own: Array) -> tuple[Array, Array]:
    """The standard deviations, and the Cholesky factor of the correlations."""
    name, kept = "data.noise_covariance", readings.kept
    if isinstance(setting, str):
        name, covariance = f"{name} ({setting})", read_array(Path(setting))
    elif any(len(row) != len(setting) for row in setting):
        raise InputError(f"{name} is not square. Give it a row and a column for each observation.")
    else:
        covariance = np.array(setting, float)
    covariance = covariance.reshape(1, 1) if covariance.size == 1 else covariance
    if covariance.ndim == 2 and _is_for_both_parts(len(covariance), readings):
        covariance = np.kron(covariance, np.eye(2)).astype(float)
    if covariance.shape == kept.shape * 2:
        covariance = covariance[np.ix_(kept, kept)]
    if covariance.shape != own.shape * 2:
        raise InputError(
            f"{name} has shape {covariance.shape}, but there are {_count(readings)}. Give it a "
            "row and a column for each, or use data.noise_sd for independent noise."
        )
    factor = cholesky_factor(covariance, name)
    sd = np.sqrt(np.diag(covariance))
    # A singular matrix can pass by rounding, and would then make a constraint of that rounding.
    if (own_share := np.diag(factor) / sd).min() < 1e-7:
        place = readings.places[int(own_share.argmin())]
        raise InputError(
            f"{name} is not positive definite: the noise of {place} follows from that of "
            "the readings before it. Raise each variance by a small fraction."
        )
    if (differs := abs(own - sd) > 0.01 * sd).any():
        first = int(differs.argmax())
        raise InputError(
            f"{readings.places[first]} has the sd {own[first]:g}, but {name} gives it "
            f"{sd[first]:g}. Make them agree, or leave the sd out of data.columns."
        )
    return sd, factor / sd[:, None]


def _by_table(
    table: Mapping[str, Any], readings: Readings, sd: Array, is_correlated: bool
) -> NoiseLevels | None:
    """Also fills in `sd`, with 1 where a learnt level is the standard deviation itself."""
    groups = list(dict.fromkeys(readings.groups.tolist()))
    entries: Mapping[Any, Any] = table
    if is_one_prior(table):
        entries = dict.fromkeys(groups if table.get("per_group") else [None], table)
    elif unknown := [name for name in table if name not in groups]:
        raise InputError(
            f"data.noise_sd names the group {unknown[0]}, which has no readings. "
            f"{nearest(unknown[0], groups)}"
        )
    priors: list[dict[str, Any]] = []
    index, labels, are_factors = np.full(len(sd), -1), [], []
    for group, entry in entries.items():
        members = np.ones(len(sd), bool) if group is None else readings.groups == group
        lacking = members & np.isnan(sd)
        if not isinstance(entry, dict):
            sd[lacking] = entry
            continue
        is_factor = is_correlated or entry.get("relative", False)
        if is_factor and lacking.any():
            raise InputError(
                f"{readings.places[int(lacking.argmax())]} has no sd for a relative noise level to "
                "multiply. Give its file an sd column, or remove relative from data.noise_sd."
            )
        if (learnt := members if is_factor else lacking).any():
            index[learnt], sd[lacking] = len(priors), 1.0
            priors.append(prior_of(entry))
            labels.append(group)
            are_factors.append(is_factor)
        elif not is_one_prior(table):
            raise _nothing_to_learn(f"the group {group}")
    if is_one_prior(table) and not priors:
        raise _nothing_to_learn("the data")
    if not priors:
        return None
    units = table.get("units") if is_one_prior(table) else None
    units = units or (None if any(are_factors) else readings.units.get("value"))
    return NoiseLevels(index, priors, None if labels == [None] else labels, units)


def _nothing_to_learn(which: str) -> InputError:
    return InputError(
        f"data.noise_sd has a prior, but every reading of {which} has its own sd. Add relative = "
        "true to learn a factor on those, or leave the sd out of data.columns."
    )
