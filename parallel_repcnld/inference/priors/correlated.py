"""A prior with any marginals, some of which are correlated: a Gaussian copula.

The marginals' maps act on u = R z, where R Rᵀ holds the correlations, in blocks.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.prior import Prior, cholesky_factor

# Added to a diagonal of ones, as a smooth covariance is singular but for its rounding.
NUGGET = 1e-5


def root_of(correlation: Array, name: str) -> Array:
    return cholesky_factor((correlation + NUGGET * np.eye(len(correlation))) / (1 + NUGGET), name)


class CorrelatedPrior(Prior):
    roots: Sequence[tuple[NDArray[np.intp], Array]] = ()  # some entries of z, and their R

    def mixed(self, rows: Array, is_transposed: bool = False) -> Array:
        found = rows.copy()
        for where, root in self.roots:
            found[..., where] = rows[..., where] @ (root if is_transposed else root.T)
        return found

    def _unmixed(self, rows: Array, is_transposed: bool = False) -> Array:
        found = rows.copy()
        for where, root in self.roots:
            given = root, rows[..., where].T, int(is_transposed)
            found[..., where] = scipy.linalg.solve_triangular(*given, lower=True).T
        return found

    def colour(self, position: Array) -> Array:
        return super().colour(self.mixed(position))

    def whiten(self, xi: Array) -> Array:
        return self._unmixed(super().whiten(xi))

    def whiten_rows(self, xi: Array) -> Array:
        return self._unmixed(super().whiten_rows(xi))

    def whiten_gradient(self, gradient: Array, position: Array) -> Array:
        return self.mixed(super().whiten_gradient(gradient, self.mixed(position)), True)

    def colour_gradient(self, gradient: Array, position: Array) -> Array:
        return super().colour_gradient(self._unmixed(gradient, True), self.mixed(position))

    def standard_deviations(self, centre: Array, directions: Array, scales: Array) -> Array:
        return super().standard_deviations(self.mixed(centre), self.mixed(directions), scales)
