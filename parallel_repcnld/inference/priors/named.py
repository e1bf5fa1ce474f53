"""A prior with named variables: a Gaussian, some of whose entries are mapped to other laws."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.gaussian import GaussianPrior
from parallel_repcnld.inference.priors.marginals import Marginal
from parallel_repcnld.inference.priors.variables import FAMILIES, Variable, arguments

NODES = 41
QUARTILE = 0.674  # of z


class NamedPrior(GaussianPrior):
    """ξ = m + L z, except where a variable is not normal. There m = 0, L = 1 and ξ = F⁻¹(Φ(z)).

    `gaussian` is the prior of the model's parameters, where no variable says otherwise.
    """

    def __init__(self, gaussian: GaussianPrior, variables: Sequence[Variable]) -> None:
        size = gaussian.size + sum(each.size for each in variables if each.kind == "noise")
        super().__init__(0.0, 1.0, size, gaussian.laplace)
        self.model_size, self.variables = gaussian.size, list(variables)
        self.mean[: gaussian.size] = gaussian.mean
        if gaussian.factor.ndim == 2:
            self._is_diagonal = False
            self.factor = scipy.linalg.block_diag(gaussian.factor, np.eye(size - gaussian.size))
        else:
            self.factor[: gaussian.size] = gaussian.factor
        families: dict[str, list[dict[str, Array]]] = {}
        for start, count, prior in (part for each in variables for part in each.parts()):
            given, where = arguments(prior, count), np.arange(start, start + count)
            if prior["prior"] != "normal":
                families.setdefault(prior["prior"], []).append(
                    {"where": where.astype(float), **given}
                )
            elif self._is_diagonal:
                self.mean[where], self.factor[where] = given["mean"], given["sd"]
        self._mapped: list[tuple[np.ndarray, Marginal]] = []
        for family, members in families.items():
            joined = {key: np.concatenate([each[key] for each in members]) for key in members[0]}
            self._mapped.append((joined.pop("where").astype(int), FAMILIES[family](**joined)))

    def colour(self, position: Array) -> Array:
        xi = super().colour(position)
        for where, marginal in self._mapped:
            xi[where] = marginal.colour(position[where])
        return xi

    def whiten(self, xi: Array) -> Array:
        position = super().whiten(xi)
        for where, marginal in self._mapped:
            position[where] = marginal.whiten(xi[where])
        return position

    def whiten_gradient(self, gradient: Array, position: Array | None = None) -> Array:
        return super().whiten_gradient(gradient) * self._slopes(position)

    def colour_gradient(self, gradient: Array, position: Array | None = None) -> Array:
        return super().colour_gradient(gradient / self._slopes(position))

    def start(self, draw: Array, reaches_ends: bool = False) -> Array:
        """A vague prior's end may be a mode too, so if asked half of the parameters stay there."""
        position = draw.copy()
        for where, marginal in self._mapped:
            stays = reaches_ends & (abs(draw[where]) > QUARTILE) & (where < self.model_size)
            position[where] = np.where(stays, draw[where], marginal.start(draw[where]))
        return position

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = super().bounds()
        for where, marginal in self._mapped:
            lower[where], upper[where] = marginal.lower, marginal.upper
        return lower, upper

    def standard_deviations(self, centre: Array, directions: Array, scales: Array) -> Array:
        """By quadrature, as a map is far from straight where the data say little."""
        sd = super().standard_deviations(centre, directions, scales)
        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
        weights /= weights.sum()
        for where, marginal in self._mapped:
            values = np.array([marginal.colour(centre[where] + node * sd[where]) for node in nodes])
            sd[where] = np.sqrt(weights @ (values - weights @ values) ** 2)
        return sd

    def _slopes(self, position: Array | None) -> Array:
        assert position is not None, "this map's derivative depends on the point"
        slopes = np.ones(self.size)
        for where, marginal in self._mapped:
            slopes[where] = marginal.slope(position[where])
        return slopes
