"""Scores a run's draws, the same way whoever made them."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array

with warnings.catch_warnings(action="ignore"):
    import arviz

FAILS_ABOVE = {"r_hat": 1.1, "error": 0.5}
MOST_PARAMETERS = 100  # past this, an even selection is scored


class Known(NamedTuple):
    """Functions of the draws, on the last axis, and what their posterior is known to be."""

    values: Array
    means: Array | float
    sds: Array | None = None
    checks_sds: bool = False
    ends_with_twin: bool = False  # the last is 1 on one of two twin modes and 0 on the other


Answers = Callable[[Array], Known]


def each_parameter(statistic: Any, draws: Array, **options: Any) -> Array:
    return np.array([statistic(draws[..., i], **options) for i in range(draws.shape[-1])], float)


def score(draws: Array, answers: Answers | None = None) -> dict[str, Any]:
    """`draws` is (chain, draw, parameter)."""
    if draws.shape[1] < 8 or not np.all(draws.std(axis=1) > 0):
        return {"ess": 0.0, "failed": True}
    scored = draws[..., :: -(-draws.shape[2] // MOST_PARAMETERS)]
    halves = scored[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, scored.shape[2])
    found: dict[str, Any] = {
        "ess": each_parameter(arviz.ess, scored, method="bulk").min(),
        "tail_ess": each_parameter(arviz.ess, scored, method="tail").min(),
        "r_hat": each_parameter(arviz.rhat, halves if len(draws) == 1 else scored).max(),
    }
    if answers:
        known = answers(draws)
        means, sds = known.values.mean(axis=(0, 1)), known.values.std(axis=(0, 1))
        found |= _errors(known, means, sds, each_parameter(arviz.mcse, known.values))
    return _judged(found)


def score_weighted(
    points: Array, weights: Array, ess: float, answers: Answers | None = None
) -> dict[str, Any]:
    """`ess` is the sampler's own, and gives the Monte Carlo errors too."""
    found: dict[str, Any] = {"ess": ess}
    if answers:
        known = answers(points)
        means = np.average(known.values, axis=0, weights=weights)
        sds = np.sqrt(np.average((known.values - means) ** 2, axis=0, weights=weights))
        found |= _errors(known, means, sds, sds / np.sqrt(ess))
    return _judged(found)


def _errors(known: Known, means: Array, sds: Array, mcses: Array) -> dict[str, Any]:
    """`error` is in posterior standard deviations, and `z` in Monte Carlo errors."""
    scale, offsets = sds if known.sds is None else known.sds, means - known.means
    errors = [offsets, sds - scale] if known.checks_sds else [offsets]
    each_z = np.where(sds > 0, offsets / mcses, np.inf)
    return {
        "error": np.abs(errors / scale).max(),
        "z": np.abs(each_z[:-1] if known.ends_with_twin else each_z).max(),
        "each_z": each_z.tolist(),
        **({"twin": means[-1], "twin_mcse": mcses[-1]} if known.ends_with_twin else {}),
    }


def _judged(found: dict[str, Any]) -> dict[str, Any]:
    passes = all(found.get(name, 0) <= limit for name, limit in FAILS_ABOVE.items())
    return {**found, "failed": not passes}
