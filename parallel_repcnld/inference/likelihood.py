"""From a model's output to the misfit ψ, and to the derivative of ψ in that output."""

import numpy as np

from parallel_repcnld.arrays import Array


class GaussianLikelihood:
    """ψ = ½ Σ ((G − d)/σ)², for a model that predicts the observations d."""

    def __init__(self, values: Array, noise_sd: Array | float) -> None:
        self.values = values
        self.noise_sd: Array = np.broadcast_to(noise_sd, values.shape).astype(float)
        self._precision = self.noise_sd**-2

    def misfit(self, output: Array) -> float:
        residual = output - self.values
        return 0.5 * float(residual.dot(residual * self._precision))

    def weights(self, output: Array) -> Array:
        return (output - self.values) * self._precision

    def residuals(self, output: Array) -> Array:
        return (output - self.values) / self.noise_sd

    def residual_weights(self, output: Array, rows: Array) -> Array:
        """rows · ∂r/∂G."""
        return rows / self.noise_sd


class GivenPotential:
    """For a model whose one output is ψ itself."""

    noise_sd = np.ones(1)

    def misfit(self, output: Array) -> float:
        return float(output[0])

    def weights(self, output: Array) -> Array:
        return self.noise_sd

    def residuals(self, output: Array) -> Array:
        return np.zeros(0)

    def residual_weights(self, output: Array, rows: Array) -> Array:
        return np.zeros((len(rows), 1))


Likelihood = GaussianLikelihood | GivenPotential
