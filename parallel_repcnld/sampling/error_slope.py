"""Measures the slope of the coarse model's error by adjoints.

Regression needs more fine solves than there are parameters. An adjoint gives the slope in all
parameters at once, so this costs the same however many there are.
"""

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.model_error import Slope
from parallel_repcnld.inference.potential import Potential

STATES_REGRESSION_NEEDS_PER_PARAMETER = 2
MAX_ADJOINTS = 32


def measure_slope(
    fine: Potential, coarse: Potential, positions: Array, outputs: Array
) -> Slope | None:
    """At the mean of `positions`, where the fine model gave `outputs`.

    None if those states are enough for regression, or if a solve fails.
    """
    count, size = positions.shape
    if not fine.has_gradient or count >= STATES_REGRESSION_NEEDS_PER_PARAMETER * size:
        return None
    # An error changes ψ only along the residuals, which keep to a few directions.
    noise_sd = fine.likelihood.noise_sd
    residuals = np.array([fine.likelihood.weights(output) for output in outputs]) * noise_sd
    _, singular, span = np.linalg.svd(residuals, full_matrices=False)
    span = span[singular > 1e-4 * singular[0]][:MAX_ADJOINTS]
    # A model that gives ψ itself takes no weights, so its one direction must be +1.
    span *= np.where(span @ residuals.mean(axis=0) < 0, -1.0, 1.0)[:, None]
    centre = positions.mean(axis=0)
    exact, rough = (each.output_gradients(centre, span / noise_sd) for each in (fine, coarse))
    if exact is None or rough is None:
        return None
    return Slope((span * noise_sd).T, exact - rough)
