"""The Gaussian prior N(m, B), as the map ξ = m + L z from whitened coordinates, B = L Lᵀ."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.fixed import Fixed
from parallel_repcnld.inference.priors.variables import Variable

# Of a correlation: room for the rounding of a computed inverse, or of single precision.
ASYMMETRY_TOLERANCE = 1e-6


def cholesky_factor(covariance: Array, name: str) -> Array:
    """The matrix is judged by its correlations, which do not depend on its entries' units."""
    variances = np.diag(covariance)
    if not np.all(variances > 0):
        row = int(np.argmin(variances > 0))
        raise InputError(
            f"{name} is not positive definite: the variance in row {row + 1} is "
            f"{variances[row]:g}. Variances must exceed 0."
        )
    correlation = covariance / np.sqrt(variances) / np.sqrt(variances)[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if not asymmetry.max() <= ASYMMETRY_TOLERANCE:
        row, column = divmod(int(asymmetry.argmax()), len(variances))
        raise InputError(
            f"{name} is not symmetric: row {row + 1}, column {column + 1} holds "
            f"{covariance[row, column]:.8g}, and its mirror image {covariance[column, row]:.8g}. "
            "Make them equal, and give the whole matrix, not one triangle."
        )
    try:
        return np.linalg.cholesky(covariance).astype(float)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(correlation)[0]:.3g}, once it is scaled to correlations. Check "
            "it, or raise each variance by a small fraction."
        ) from None


class GaussianPrior:
    """`covariance` is a variance, a vector of variances or a matrix.

    `laplace` is γ in the hybrid prior N(m, B)·exp(−γ‖ξ‖₁), whose second factor joins ψ.
    """

    def __init__(
        self, mean: ArrayLike, covariance: ArrayLike, size: int, laplace: float = 0.0
    ) -> None:
        mean, covariance = np.asarray(mean, float), np.asarray(covariance, float)
        allowed = {"mean": [(), (size,)], "covariance": [(), (size,), (size, size)]}
        for name, value in (("mean", mean), ("covariance", covariance)):
            if value.shape not in allowed[name]:
                raise InputError(
                    f"prior.{name} has shape {value.shape}, but there are {size} parameters. "
                    "Give one number, or an entry for each."
                )
        self.size = size
        self.model_size = size  # those that the model sees. Learnt noise levels follow them.
        self.variables: list[Variable] = []
        self.fixed: Fixed | None = None
        self.laplace = laplace
        self.mean: Array = np.broadcast_to(mean, size).copy()
        self._is_diagonal = covariance.ndim < 2
        if not self._is_diagonal:
            self.factor = cholesky_factor(covariance, "prior.covariance")
        elif np.all(covariance > 0):
            self.factor = np.sqrt(np.broadcast_to(covariance, size))
        else:
            raise InputError("prior.covariance is not positive definite. Variances must exceed 0.")

    def colour(self, position: Array) -> Array:
        return self.mean + (self.factor * position if self._is_diagonal else self.factor @ position)

    def whiten(self, xi: Array) -> Array:
        if self._is_diagonal:
            return (xi - self.mean) / self.factor
        return np.asarray(scipy.linalg.solve_triangular(self.factor, xi - self.mean, lower=True))

    def start(self, draw: Array, reaches_ends: bool = False) -> Array:
        """Where a chain or a search begins, in place of a draw of z."""
        return draw

    def bounds(self) -> tuple[Array, Array]:
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def whiten_gradient(self, gradient: Array, position: Array | None = None) -> Array:
        """From a gradient in ξ to one in z, at that position."""
        return self.factor * gradient if self._is_diagonal else gradient @ self.factor

    def colour_gradient(self, gradient: Array, position: Array | None = None) -> Array:
        if self._is_diagonal:
            return gradient / self.factor
        return np.asarray(scipy.linalg.solve_triangular(self.factor, gradient, lower=True, trans=1))

    def standard_deviations(self, centre: Array, directions: Array, scales: Array) -> Array:
        """Of ξ, where z has these scales along orthonormal directions, and 1 across them."""
        factor = self.factor
        variances = factor**2 if self._is_diagonal else (factor**2).sum(axis=1)
        coloured = directions * factor if self._is_diagonal else directions @ factor.T
        across = np.maximum(variances - (coloured**2).sum(axis=0), 0) * (len(scales) < self.size)
        return np.asarray(np.sqrt(across + scales**2 @ coloured**2))

    def precision(self) -> Array:
        factor = np.diag(self.factor) if self._is_diagonal else self.factor
        return np.asarray(scipy.linalg.cho_solve((factor, True), np.eye(self.size)))
