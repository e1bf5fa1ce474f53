"""Scores a run's draws, the same way whoever made them."""

import warnings
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array

with warnings.catch_warnings(action="ignore"):
    import arviz

# By quadrature of the closed-form solution, for ξ₁, ξ₂ and the radius in units of the ellipse.
RING_MEANS = np.array([0.5000, 0.3309, 1.0008])
RING_SDS = np.array([0.1013, 0.1954, 0.0189])
FAILS_ABOVE = {"r_hat": 1.1, "error": 0.5}


def with_radius(draws: Array) -> Array:
    radius = np.sqrt((draws[..., 0] - 0.5) ** 2 / 0.02 + (draws[..., 1] - 0.3) ** 2 / 0.08)
    return np.concatenate([draws, radius[..., None]], axis=-1)


def mirror_differences(draws: Array) -> Array:
    """ξ of each cell above the diagonal of the 8 × 8 grid, less that of its mirror image."""
    cells, (row, column) = draws.reshape(*draws.shape[:-1], 8, 8), np.triu_indices(8, 1)
    return np.asarray(cells[..., row, column] - cells[..., column, row])


def each_parameter(statistic: Any, draws: Array, **options: Any) -> Array:
    return np.array([statistic(draws[..., i], **options) for i in range(draws.shape[-1])], float)


def score(problem: str, draws: Array) -> dict[str, Any]:
    """`draws` is (chain, draw, parameter). `error` is in posterior standard deviations."""
    if draws.shape[1] < 16 or not np.all(draws.std(axis=1) > 0):
        return {"ess": 0.0, "r_hat": None, "error": None, "failed": True}
    halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, draws.shape[2])
    found: dict[str, Any] = {
        "ess": each_parameter(arviz.ess, draws, method="bulk").min(),
        "tail_ess": each_parameter(arviz.ess, draws, method="tail").min(),
        "r_hat": each_parameter(arviz.rhat, halves if len(draws) == 1 else draws).max(),
        "error": None,
    }
    if problem == "initial-center":
        ring = with_radius(draws)
        errors = [ring.mean(axis=(0, 1)) - RING_MEANS, ring.std(axis=(0, 1)) - RING_SDS]
        found["error"] = np.abs(errors / RING_SDS).max()
    if problem == "aristoff-bangerth":
        differences = mirror_differences(draws)
        means = differences.mean(axis=(0, 1))
        found["error"] = np.abs(means / differences.std(axis=(0, 1))).max()
        found["mirror_z"] = (means / each_parameter(arviz.mcse, differences)).tolist()
    found["failed"] = any((found[name] or 0) > limit for name, limit in FAILS_ABOVE.items())
    return found
