"""A correction that brings the coarse model's output towards the fine one's."""

from typing import NamedTuple, Protocol

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.linearisation import consuming_svd
from parallel_repcnld.inference.noise.likelihood import Likelihood, ReadingsLikelihood

RIDGES = 10.0 ** np.arange(4, -7, -1)


class ErrorModel(NamedTuple):
    """G − G̃ ≈ offset + loadings · directions · (z, G̃), in whitened coordinates z."""

    offset: Array
    loadings: Array
    directions: Array

    def __call__(self, position: Array, output: Array) -> Array:
        inputs = np.concatenate((position, output))
        return self.offset + self.loadings.dot(self.directions.dot(inputs))

    def pullback(self, weights: Array) -> tuple[Array, Array]:
        """The derivatives of weights · error, in z and in G̃."""
        both = weights.dot(self.loadings).dot(self.directions)
        return both[..., : -len(self.offset)], both[..., -len(self.offset) :]

    def at(self, position: Array) -> "ErrorModel":
        return self


class Correction(Protocol):
    def at(self, position: Array) -> ErrorModel | None:
        """The error model that holds there, if any does."""


class Slope(NamedTuple):
    """∂(G − G̃)/∂z ≈ loadings · directions, as the adjoints found it at one point."""

    loadings: Array
    directions: Array


def fit_error_model(
    positions: Array, outputs: Array, likelihood: Likelihood, slope: Slope | None = None
) -> tuple[ErrorModel, float]:
    """`outputs` is (state, fine or coarse, observation). A `slope` is used only if it helps.

    Also returns the mean square of the leave-one-out residuals, in units of the noise: an honest
    measure of the error that remains.
    """
    coarse, noise_sd = outputs[:, 1], likelihood.noise_sd
    inputs, errors = np.hstack([positions, coarse]), outputs[:, 0] - coarse
    # G̃ counts as much as z, however many modes there are. A multiple of a given ψ̃ is left out, as
    # it could make the coarse target improper.
    spread = float(np.var(coarse / noise_sd, axis=0).sum())
    counts = isinstance(likelihood, ReadingsLikelihood) and spread > 1e-6
    weight = np.sqrt(np.var(positions, axis=0).sum() / spread) if counts else 0.0
    scales = np.concatenate([np.ones(positions.shape[1]), weight / noise_sd])
    plain = _regress(inputs, scales, errors, noise_sd)
    if slope is None:
        return plain
    unexplained = errors - positions @ slope.directions.T @ slope.loadings.T
    rest, score = _regress(inputs, scales, unexplained, noise_sd)
    loadings = np.hstack([rest.loadings, slope.loadings])
    directions = np.vstack(
        [rest.directions, np.pad(slope.directions, ((0, 0), (0, len(noise_sd))))]
    )
    return (ErrorModel(rest.offset, loadings, directions), score) if score < plain[1] else plain


def _regress(
    inputs: Array, scales: Array, errors: Array, noise_sd: Array
) -> tuple[ErrorModel, float]:
    """Ridge regression on the scaled inputs, with the ridge that predicts left-out states best."""
    count = len(inputs)
    centre, mean_error = inputs.mean(axis=0), errors.mean(axis=0)
    left, singular, directions = consuming_svd((inputs - centre) * scales)
    directions *= scales
    projected = left.T @ (errors - mean_error)
    scale = max(float(np.mean(singular**2)), 1e-12)

    def left_out_score(ridge: float) -> float:
        kept = singular**2 / (singular**2 + ridge * scale)
        leverage = left**2 @ kept + 1 / count
        residuals = errors - mean_error - (left * kept) @ projected
        return float(
            np.mean((residuals / np.maximum(1 - leverage, 1e-12)[:, None] / noise_sd) ** 2)
        )

    scores = np.array([left_out_score(ridge) for ridge in RIDGES])
    # The strongest of the near-best ridges, so that rounding cannot decide a tie.
    best = np.argmax(scores <= 1.001 * scores.min() + 1e-20)
    loadings = projected.T * (singular / (singular**2 + RIDGES[best] * scale))
    offset = mean_error - loadings @ (directions @ centre)
    contiguous = (np.ascontiguousarray(part) for part in (offset, loadings, directions))
    return ErrorModel(*contiguous), float(scores[best])
