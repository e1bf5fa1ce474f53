"""What a checkpoint keeps of the prior, to tell a change from another machine's rounding."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.prior import GaussianPrior

TOLERANCE = 1e-6  # in prior standard deviations
PROBES = 3


def record_prior(prior: GaussianPrior) -> dict[str, Any]:
    """The correlations are kept by what they do to a few fixed vectors. Unlike their Cholesky
    factor, that is not sensitive to rounding however nearly singular they are."""
    sd = _standard_deviations(prior)
    probes = np.cos(np.outer(np.arange(1, PROBES + 1), np.arange(prior.size) ** 2))
    if prior.factor.ndim == 2:
        probes = (probes / sd) @ prior.factor @ prior.factor.T / sd
    return {"mean": prior.mean, "sd": sd, "probes": probes, "laplace": prior.laplace}


def is_same_prior(prior: GaussianPrior, checkpoint: Mapping[str, Any], laplace: float) -> bool:
    """`laplace` is that of the saved config."""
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


def _digest(prior: GaussianPrior) -> str:
    """All that the first release kept. Rounding can change it."""
    parts: Any = (prior.mean, prior.factor, prior.laplace)
    return hashlib.sha256(b"".join(np.float32(each).tobytes() for each in parts)).hexdigest()


def _fits(prior: GaussianPrior, checkpoint: Mapping[str, Any]) -> bool:
    """Whether the prior maps each saved whitened position to the ξ that was saved with it."""
    states = [each["state"] for chain in checkpoint["chains"] for each in chain["replicas"]]
    sd = _standard_deviations(prior)
    # A state that is still at the mean says nothing of the covariance.
    return any(np.all(position) for position, *_ in states) and all(
        len(xi) == prior.size and _agree(xi, prior.colour(position), sd)
        for position, xi, *_ in states
    )


def _standard_deviations(prior: GaussianPrior) -> Array:
    factor = prior.factor
    return np.sqrt(np.einsum("ij,ij->i", factor, factor)) if factor.ndim == 2 else factor


def _agree(old: Array, new: Array, scale: Array | float) -> bool:
    return old.shape == new.shape and bool(
        np.all(abs(old - new) <= TOLERANCE * scale + 4 * np.spacing(abs(old)))
    )
