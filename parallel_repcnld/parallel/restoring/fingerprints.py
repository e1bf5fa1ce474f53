"""What a checkpoint keeps of the prior and the noise, to tell a change from mere rounding."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.priors import is_fixed
from parallel_repcnld.inference.noise.likelihood import Likelihood, ReadingsLikelihood
from parallel_repcnld.inference.priors.correlated import CorrelatedPrior
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import Variable, arguments
from parallel_repcnld.problems.problem import Problem

TOLERANCE = 1e-6  # in prior standard deviations
PROBES = 3


def record_prior(prior: Prior) -> dict[str, Any]:
    """The correlations are kept by what they do to a few fixed vectors. Unlike their Cholesky
    factor, that is not sensitive to rounding however nearly singular they are."""
    sd = _standard_deviations(prior)
    probes = _probes(prior.size)
    if prior.factor.ndim == 2:
        probes = (probes / sd) @ prior.factor @ prior.factor.T / sd
    if isinstance(prior, CorrelatedPrior):
        probes = prior.mixed(prior.mixed(probes, is_transposed=True))
    gaussian = {"mean": prior.mean, "sd": sd, "probes": probes, "laplace": prior.laplace}
    variables = [each._asdict() for each in _named(prior)]
    return {**gaussian, "variables": variables, "fields": [law.record() for law, _ in prior.fields]}


def _named(prior: Prior) -> list[Variable]:
    return prior.variables + (prior.fixed.variables if prior.fixed else [])


def record_noise(likelihood: Likelihood) -> dict[str, Any]:
    """By config key, and only what differs from independent Gaussian noise of a known size."""
    if not isinstance(likelihood, ReadingsLikelihood):
        return {}
    levels, factor, degrees = likelihood.levels, likelihood.factor, likelihood.degrees
    return {
        "noise": None if degrees is None else "student-t",
        "noise_degrees": degrees,
        "noise_sd": None if levels is None else levels.index,
        "noise_covariance": None if factor is None else _probes(len(factor)) @ factor @ factor.T,
    }


def changed_noise_key(likelihood: Likelihood, checkpoint: Mapping[str, Any]) -> str | None:
    for key, new in record_noise(likelihood).items():
        old = checkpoint.get("noise", {}).get(key)
        are_arrays = isinstance(old, np.ndarray) and isinstance(new, np.ndarray)
        if not (_agree(old, new, 1.0) if are_arrays else np.array_equal(old, new)):
            return key
    return None


def changed_prior(prior: Prior, checkpoint: Mapping[str, Any], laplace: float) -> str | None:
    """`laplace` is that of the saved config."""
    if change := _changed_field(prior, checkpoint) or _changed_variable(prior, checkpoint):
        return change
    return None if _is_same_gaussian(prior, checkpoint, laplace) else "the prior has changed"


def moved_points(problem: Problem) -> str | None:
    """The saved state's output cannot show that a point which no sensor reads has moved."""
    for name, now in problem.at_points.items():
        if name in problem.saved_fields and not problem.saved_fields[name].is_at(now.points):
            return f"the field {name} has changed, in its points"
    return None


def _changed_field(prior: Prior, checkpoint: Mapping[str, Any]) -> str | None:
    """A threshold, say, may change and leave the saved state's output as it was."""
    saved = checkpoint["prior"]
    before = [] if isinstance(saved, str) else saved.get("fields", [])
    for old, (law, _) in zip(before, prior.fields, strict=False):
        if old["name"] == law.name and (old.keys() ^ law.record().keys()) & {"neighbours", "whole"}:
            return f"the field {law.name} has changed, in its basis"
        for key, new in law.record().items() if old["name"] == law.name else ():
            if key in ("box", "whole"):
                key, is_same = "extent", _agree(np.array(old[key]), np.array(new), np.ptp(new))
            else:
                is_same = key in ("units", "remainder") or old[key] == new
            if not is_same:
                return f"the field {law.name} has changed, in its {key}"
    return None


def _changed_variable(prior: Prior, checkpoint: Mapping[str, Any]) -> str | None:
    """What has happened to a named variable, if anything has. Its units are free to change."""
    saved = checkpoint["prior"]
    before = [] if isinstance(saved, str) else saved.get("variables", [])
    old = {each["name"]: Variable(**each) for each in before}
    new = {each.name: each for each in _named(prior)}
    # A run from before its model had names is judged by its Gaussian alone.
    if not old and all(each.prior.get("prior") == "normal" for each in new.values()):
        return None
    for name in {**old, **new}:
        if name not in old or name not in new:
            return f"the parameter {name} {'is new' if name in new else 'is gone'}"
    for name, now in new.items():
        if is_fixed(now.prior) != is_fixed(old[name].prior):
            return f"{name} {'is now' if is_fixed(now.prior) else 'is no longer'} fixed"
    for name, now in new.items():
        if (old[name].start, old[name].size) != (now.start, now.size):
            return f"the place or size of {name} has changed"
        if old[name].labels != now.labels or not _is_same_law(old[name], now):
            return f"the {'value' if is_fixed(now.prior) else 'prior'} of {name} has changed"
    return None


def _is_same_law(old: Variable, new: Variable) -> bool:
    if len(before := list(old.parts())) != len(now := list(new.parts())):
        return False
    for (_, size, one), (*_, other) in zip(before, now, strict=True):
        first, second = arguments(one, size), arguments(other, size)
        if one["prior"] != other["prior"] or not all(
            np.allclose(first[key], second[key], rtol=1e-9, atol=0) for key in first
        ):
            return False
    return True


def _probes(size: int) -> Array:
    return np.asarray(np.cos(np.outer(np.arange(1, PROBES + 1), np.arange(size) ** 2)))


def _is_same_gaussian(prior: Prior, checkpoint: Mapping[str, Any], laplace: float) -> bool:
    saved = checkpoint["prior"]
    if isinstance(saved, str):
        return saved == _digest(prior) or (laplace == prior.laplace and _fits(prior, checkpoint))
    now = record_prior(prior)
    return (
        saved["laplace"] == now["laplace"]
        and _agree(saved["mean"], now["mean"], now["sd"])
        and _agree(saved["sd"], now["sd"], now["sd"])
        and _agree(saved["probes"], now["probes"], 1.0)
    )


def _digest(prior: Prior) -> str:
    """All that the first release kept. Rounding can change it."""
    parts: Any = (prior.mean, prior.factor, prior.laplace)
    return hashlib.sha256(b"".join(np.float32(each).tobytes() for each in parts)).hexdigest()


def _fits(prior: Prior, checkpoint: Mapping[str, Any]) -> bool:
    """Whether the prior maps each saved whitened position to the ξ that was saved with it."""
    states = [each["state"] for chain in checkpoint["chains"] for each in chain["replicas"]]
    sd = _standard_deviations(prior)
    # A state that is still at the mean says nothing of the covariance.
    return any(np.all(position) for position, *_ in states) and all(
        len(xi) == prior.size and _agree(xi, prior.colour(position), sd)
        for position, xi, *_ in states
    )


def _standard_deviations(prior: Prior) -> Array:
    factor = prior.factor
    return np.sqrt(np.einsum("ij,ij->i", factor, factor)) if factor.ndim == 2 else factor


def _agree(old: Array, new: Array, scale: Array | float) -> bool:
    return old.shape == new.shape and bool(
        np.all(abs(old - new) <= TOLERANCE * scale + 4 * np.spacing(abs(old)))
    )
