"""A correction that brings the coarse model's output towards the fine one's."""

from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array

RIDGES = 10.0 ** np.arange(4, -7, -1)


class ErrorModel(NamedTuple):
    """G − G̃ ≈ offset + loadings · directions · z, in whitened coordinates z."""

    offset: Array
    loadings: Array
    directions: Array

    def __call__(self, position: Array) -> Array:
        return self.offset + self.loadings.dot(self.directions.dot(position))

    def pullback(self, weights: Array) -> Array:
        return np.asarray(weights.dot(self.loadings).dot(self.directions))


def fit_error_model(positions: Array, errors: Array, noise_sd: Array) -> tuple[ErrorModel, Array]:
    """Ridge regression, with the ridge that predicts left-out states best.

    Also returns those leave-one-out residuals, an honest measure of the error that remains.
    """
    count = len(positions)
    centre, mean_error = positions.mean(axis=0), errors.mean(axis=0)
    left, singular, directions = np.linalg.svd(positions - centre, full_matrices=False)
    projected = left.T @ (errors - mean_error)
    scale = max(float(np.mean(singular**2)), 1e-12)

    def left_out_residuals(ridge: float) -> Array:
        kept = singular**2 / (singular**2 + ridge * scale)
        leverage = left**2 @ kept + 1 / count
        residuals = errors - mean_error - (left * kept) @ projected
        return np.asarray(residuals / np.maximum(1 - leverage, 1e-12)[:, None])

    scores = np.array([np.mean((left_out_residuals(ridge) / noise_sd) ** 2) for ridge in RIDGES])
    # The strongest of the near-best ridges, so that rounding cannot decide a tie.
    ridge = RIDGES[np.argmax(scores <= 1.001 * scores.min() + 1e-20)]
    loadings = projected.T * (singular / (singular**2 + ridge * scale))
    offset = mean_error - loadings @ (directions @ centre)
    contiguous = (np.ascontiguousarray(part) for part in (offset, loadings, directions))
    return ErrorModel(*contiguous), left_out_residuals(ridge)
